import { Channel, complete, type Decision, goTo, type State, workflow } from "reprise";

const numbers = new Channel<number | null>("in");

const tally = workflow(
  "tally",
  { description: "Adds up the numbers from channel `in`, until it gets null.", next: ["count"] },
  (): Decision<number> => goTo(count, 0),
);

// Each message ends in a checkpoint, so recovery costs the same however many there have been.
const count: State<number> = tally.state("count", { next: ["count"] }, async (sum) => {
  const number = await numbers.receive();
  return number === null ? complete(sum) : goTo(count, sum + number);
});
