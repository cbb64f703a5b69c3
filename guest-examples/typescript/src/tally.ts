import { Channel, complete, type Decision, goTo, type State, workflow } from "reprise";

function integerOrNull(message: unknown): number | null {
  if (message === null || Number.isInteger(message)) return message as number | null;
  throw new TypeError("expected an integer or null");
}

const numbers = new Channel("in", integerOrNull);

const tally = workflow(
  "tally",
  { description: "Adds up the numbers from channel `in`, until it gets null.", next: ["count"], channels: [numbers] },
  (): Decision<number> => goTo(count, 0),
);

// Each message ends in a checkpoint, so recovery costs the same however many there have been.
const count: State<number> = tally.state("count", { next: ["count"] }, async (sum) => {
  const number = await numbers.receive();
  return number === null ? complete(sum) : goTo(count, sum + number);
});
