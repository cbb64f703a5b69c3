import assert from "node:assert/strict";
import { test } from "node:test";

import { TestServer } from "reprise/testing";

import { greet, hello } from "../src/main.ts";

test("hello gives what its step returns", async () => {
  await using server = await TestServer.start();
  await server.mock(greet, (name) => `Hi, ${name}.`);

  const run = await server.client.start(hello, "Ada");
  assert.equal(await run.output(), "Hi, Ada.");
});
