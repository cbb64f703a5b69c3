// The channels that a workflow declares.

import assert from "node:assert/strict";
import { test } from "node:test";

import { load } from "./support/engine.ts";
import { bundleOf, makeProject } from "./support/fixture.ts";

// The steps are native, so the build cuts the source. Only the declaration uses the channels.
const SOURCE = `import { Channel, step, workflow } from "reprise";
  const Count = { "~standard": {
    validate: (value) => (typeof value === "number" ? { value } : { issues: [{ message: "not a count" }] }),
    jsonSchema: { input: () => ({ type: "number" }) },
  } };
  const channels = [new Channel("votes", Count), new Channel("notes"), new Channel("shadowed", Count)];
  const tally = step("tally", () => process.env.VOTES);
  workflow("poll", { channels }, () => tally()).state("channel:shadowed", () => 1);`;

const bundle = await bundleOf(makeProject(SOURCE, "native"));

test("only the schemas list them", () => {
  assert.doesNotMatch(JSON.stringify(load(bundle).manifest), /channels/);
  const count = { message: { type: "number" } };
  assert.deepEqual(load(bundle, '{"schemas": true}').manifest.schemas?.workflows.poll, {
    handlers: {},
    channels: { votes: count, notes: {}, shadowed: count },
  });
});

test("a message must pass its channel's validator, unless a state has that name", () => {
  const { check } = load(bundle);
  assert.equal(check("poll", "channel:votes", 7), undefined);
  assert.equal(check("poll", "channel:votes", "7"), "the message does not decode: not a count");
  assert.equal(check("poll", "channel:notes", "7"), undefined);
  assert.equal(check("poll", "channel:shadowed", "7"), undefined);
});

test("a name in place of a channel fails the build", async () => {
  const source = `import { workflow } from "reprise"; workflow("poll", { channels: ["votes"] }, () => 1);`;
  const built = await bundleOf(makeProject(source));
  assert.throws(() => load(built), /the `channels` of "poll" must be channels/);
});
