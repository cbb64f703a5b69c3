// Graphs whose tasks change the same data in parallel.

import { ask, graph, RUN_STARTER, step, Task } from "reprise";

interface Order {
  paid: boolean;
  packed: boolean;
  parcel: { labels: number };
}

/** Fills in defaults and drops other fields, as a schema of zod does. */
function toOrder({ paid = false, packed = false, parcel }: Partial<Order>): Order {
  return { paid, packed, parcel: { labels: parcel?.labels ?? 0 } };
}

const pay = step("pay", { input: toOrder }, (order) => ({ ...order, paid: true }));
const pack = step("pack", { input: toOrder }, (order) => ({ ...order, packed: true }));
const label = step("label", { input: toOrder }, (order) => ({ ...order, parcel: { labels: order.parcel.labels + 1 } }));

function chooseCarrier({ parcel }: Order) {
  return ask("choose", { message: `Who carries ${parcel.labels} labels?`, assignees: [RUN_STARTER] });
}

graph("fulfil", { description: "Pays and packs in parallel. Each task's own change is merged." }, () => [
  Task.split("split").to("pay", "pack"),
  Task.machine("pay", pay).to("join"),
  Task.machine("pack", pack).to("join"),
  Task.join("join"),
]);

// Two tasks add to one count. They conflict, unless the input has `"careful": true`.
graph("label_twice", () => [
  Task.split("split")
    .to("front", "back", "top", "bottom")
    .pick(({ careful }) => (careful ? ["top", "bottom"] : ["front", "back"])),
  Task.machine("front", label),
  Task.machine("back", label),
  Task.machine("top", label).underLock("labels"),
  Task.machine("bottom", label).underLock("labels"),
]);

// Whoever started the run chooses a carrier, while the graph waits for a message with a quote.
graph("shipment", () => [
  Task.split("split").to("choose", "quote"),
  Task.human("choose", { input: toOrder }, chooseCarrier).to("join"),
  Task.wait("quote").to("join"),
  Task.join("join"),
]);
