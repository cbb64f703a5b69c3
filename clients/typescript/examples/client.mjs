// Drives the example workflows, and prints what they give: node client.mjs

import { Client, Failure, Problem } from "reprise-client";

const reprise = new Client();

const { id } = await reprise.start("echo", { cents: 2n ** 63n - 1n, note: "12345678901234567890 ✓" });
console.log("echo", await reprise.output(id));

await reprise.start("tally", null, { id: "till/1" });
await reprise.send("till/1", "misspelled", 1);
console.log("unread", (await reprise.dropMessage("till/1", "misspelled")).channels);
for (const message of [1, 2, null]) await reprise.send("till/1", "in", message);
console.log("tally", await reprise.output("till/1"));

console.log("counter", await reprise.call("visits", "add", 5, { create: "counter" }));
await reprise.reset("visits", { reapplyUpdates: true });
console.log("reapplied", await reprise.call("visits", "add", 1));

await reprise.start("recital", null, { id: "recital" });
console.log("progress", await reprise.stream("recital", "progress").collect());

const burst = { key: "doc-7", debounce: "1h" };
const first = await reprise.start("echo", "draft", burst);
const last = await reprise.start("echo", "final", { ...burst, debounce: "1ms" });
console.log("debounced", first.id === last.id, await reprise.output(first.id));

await reprise.start("nap", 3600, { id: "nap" });
await reprise.cancel("nap", { reason: "time to get up" });
console.log("nap", await reprise.output("nap").catch((error) => error instanceof Failure && error.kind));
await reprise.delete("nap");
console.log("deleted", await reprise.show("nap").catch((error) => error instanceof Problem && error.status));

for await (const run of reprise.list({ status: "RUNNING" })) console.log("open", run.id);
