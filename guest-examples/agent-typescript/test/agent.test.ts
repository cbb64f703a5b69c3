import assert from "node:assert/strict";
import { test } from "node:test";

import { TestServer } from "reprise/testing";

import { supportAgent, toolCalls } from "../src/agent.ts";
import { callModel, type Message, type Reply, type ToolResult } from "../src/model.ts";
import { refundOrder } from "../src/tools.ts";

const REFUND = { id: "call-1", name: "refund_order", input: { order: "A-7", cents: 4900 } };

/** Asks for a refund, and then repeats what came of it. */
function eagerModel(conversation: Message[]): Reply {
  if (conversation.length === 1) return { text: "", toolCalls: [REFUND], content: [] };
  const [result] = conversation.at(-1)?.content as ToolResult[];
  return { text: result?.content as string, toolCalls: [], content: [] };
}

/** Gives the list to which each refund is added. */
async function mockServices(server: TestServer): Promise<unknown[]> {
  const refunds: unknown[] = [];
  await server.mock(callModel, eagerModel);
  await server.mock(refundOrder, (refund) => {
    refunds.push(refund);
    return "Paid.";
  });
  return refunds;
}

test("a refund waits for approval", async () => {
  await using server = await TestServer.start();
  const refunds = await mockServices(server);

  const run = await server.client.start(supportAgent, "My lamp is broken.");
  assert.equal((await run.stopped()).status, "HALTED");
  assert.equal(refunds.length, 0);

  await run.answer("approve", true);
  assert.equal(await run.output(), "Paid.");
  assert.deepEqual(refunds, [REFUND.input]);
  assert.deepEqual(await run.stream(toolCalls).collect(), [REFUND]);
});

test("nothing is paid if nobody answers", async () => {
  await using server = await TestServer.start();
  const refunds = await mockServices(server);

  const run = await server.client.start(supportAgent, "My lamp is broken.");
  await assert.rejects(run.output(), { kind: "timeout" });
  assert.equal(refunds.length, 0);
});
