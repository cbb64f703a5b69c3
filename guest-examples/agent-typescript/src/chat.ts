// Asks the agent a question, and shows the answer as it is written: npm run chat -- "QUESTION"

import { Stream } from "reprise";
import { Client } from "reprise/client";

import { supportAgent } from "./agent.ts";

const question = process.argv[2] ?? "The lamp of order A-7 came broken.";
const run = await new Client().start(supportAgent, question);

// Each snapshot is the whole text so far, without what a failed attempt had written.
for await (const pieces of run.stream(new Stream<string>()).snapshots()) {
  console.clear();
  console.log(`To approve a refund: reprise answer ${run.id} approve true\n\n${pieces.join("")}`);
}

// A stream also ends if its run fails, and this throws that failure.
await run.output();
