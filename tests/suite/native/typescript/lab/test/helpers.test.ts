// The typed client and the test helpers, under `node:test`.

import assert from "node:assert/strict";
import { test } from "node:test";

import { emit, Failure, stepInfo, workflow } from "reprise";
import { Client, Problem } from "reprise/client";
import { TestServer } from "reprise/testing";

import { double, survey } from "../src/steps/packages.ts";
import { add, bill, counter, since, stages, tips } from "../src/workflows.ts";

const call = workflow.named("call");

test("a run skips time, and keeps its values exact", async () => {
  await using server = await TestServer.start({ startAt: "2031-01-01T00:00:00Z" });
  await server.mock(double, (cents) => {
    if (stepInfo().attempt === 1) throw new Error("try again");
    return cents + 1n;
  });

  const run = await server.client.start(bill, { cents: 2n ** 62n }, { delay: "1h" });
  assert.equal(await run.get(since), undefined);
  await server.advance("1d");
  assert.deepEqual(server.now, new Date("2031-01-02T00:00:00Z"));
  assert.deepEqual(await run.get(since), new Date("2031-01-01T01:00:00Z"));
  await assert.rejects(run.output(), /tips/);

  await run.send(tips, "5");
  assert.equal((await run.stopped()).status, "HALTED");
  await assert.rejects(run.answer("sign", { note: 1 }), Problem);
  await run.answer("sign", { note: " thanks " });
  assert.deepEqual(await run.output(), { cents: 2n ** 62n + 1n, tip: 5, note: "thanks" });

  const unmocked = await server.client.start(call, ["survey", null, {}]);
  await assert.rejects(unmocked.output(), (error) => error instanceof Failure && /mock/.test(error.message));

  const visits = new Client({ server: server.url }).orCreate(counter, "visits", 10);
  assert.equal(await visits.call(add, 2), 12);
  await assert.rejects(visits.call(add, -1), (error) => error instanceof Failure && error.details === -1);
  await assert.rejects(visits.call(add, 0.5), /expected int/);
  await assert.rejects(server.client.start(call, new Map()), /is a Map/);
  assert.throws(() => survey(), /only in a workflow/);
});

test("a stream's reader moves the clock only as far as the next event", async () => {
  await using server = await TestServer.start({ startAt: "2031-01-01T00:00:00Z" });
  await server.mock(double, (cents) => {
    emit("from a mock");
    if (stepInfo().attempt === 1) throw new Failure("Busy", "try later", { retryAfter: "1d" });
    return cents;
  });

  const run = await server.client.start(bill, { cents: 1 });
  const seen: string[] = [];
  const follow = async () => {
    for await (const event of run.stream(stages)) {
      assert(event.type === "value");
      seen.push(`${event.value} on day ${server.now.getUTCDate()}`);
      if (event.value === "DUE") await run.send(tips, "5");
    }
  };
  await assert.rejects(follow(), /sign/);
  assert.deepEqual(seen, ["SENT on day 1", "DUE on day 31", "TIPPED on day 31"]);

  await run.answer("sign", { note: "" });
  assert.deepEqual(await run.stream(stages, { after: 1 }).collect(), ["DUE", "TIPPED"]);
  assert.deepEqual(server.now, new Date("2031-02-01T00:00:00Z"));
});

test("native steps run when a test asks for them", async () => {
  await using server = await TestServer.start({ native: true });
  const run = await server.client.start(call, ["double", 4, {}]);
  assert.equal(await run.output(), 8);
});

test("a server that cannot start says why", async () => {
  await assert.rejects(TestServer.start({ project: "nowhere" }), /nowhere/);
  process.env.REPRISE_BIN = "no-such-program";
  await assert.rejects(TestServer.start(), /install Reprise/);
});
