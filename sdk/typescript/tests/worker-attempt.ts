// What an outside worker's attempt sends: its values, and its next delay.

import assert from "node:assert/strict";
import { once } from "node:events";
import { test, type TestContext } from "node:test";

import { Failure, type StreamingTask } from "../../../clients/typescript/index.mjs";
import { Attempt } from "../../../clients/typescript/src/attempt.mjs";
import { Connection } from "../../../clients/typescript/src/connection.mjs";
import { serve } from "./support/server.ts";

const NAMES = { run: "r", workflow: "w", step: "s", name: "s" };
const INFO = { ...NAMES, attempt: 1, key: "acme", idempotency_key: "k", heartbeat: null };

interface Request {
  route: string | undefined;
  offset?: number;
  values?: { stream: string; value: unknown }[];
  output?: unknown;
  failure?: { kind: string; message: string; retryable: boolean; retry_after?: unknown };
}

/** Runs one step, and gives its requests. The first ones get these statuses, and the others succeed. */
async function attempt(context: TestContext, step: (task: StreamingTask) => unknown, statuses: number[] = []) {
  const daemon = await serve(context, (response, number) => response.writeHead(statuses[number] ?? 204).end());
  const offer = { token: "t", input: null, info: INFO, heartbeat_timeout_seconds: null };
  await new Attempt(new Connection(daemon), offer).run({ s: (_input, task) => step(task) });
  return daemon.received.map(({ url, body }): Request => {
    return { route: url.pathname.split("/").pop(), ...(JSON.parse(body) as object) };
  });
}

test("values go in batches before the result, and a repeated request keeps its offset", async (context) => {
  const step = (task: StreamingTask) => {
    const progress = { done: 0 };
    for (; progress.done < 10_000; progress.done++) task.emit(progress, "progress");
    task.emit("end");
    assert.throws(() => task.emit(new Map()), /Map/);
    return task.key;
  };
  const requests = await attempt(context, step, [503]);
  assert.deepEqual(
    requests.map(({ route, offset }) => [route, offset]),
    [
      ["emit", 0],
      ["emit", 0],
      ["emit", 1],
      ["complete", undefined],
    ],
  );
  const expected = Array.from({ length: 10_000 }, (_, done) => ({ stream: "progress", value: { done } }));
  const stored = requests.slice(1).flatMap(({ values = [] }) => values);
  assert.deepEqual(stored, [...expected, { stream: "default", value: "end" }]);
  assert.equal(requests[3]?.output, "acme");
});

test("values that are refused stop the step and fail it", async (context) => {
  const step = async (task: StreamingTask) => {
    task.emit("too much");
    await once(task.signal, "abort");
    task.emit("dropped");
  };
  const [, answer] = await attempt(context, step, [400]);
  assert.deepEqual([answer?.route, answer?.failure?.kind, answer?.failure?.retryable], ["fail", "invalid", false]);
});

test("only the option names a delay, and a bad one does not hide the failure", async (context) => {
  class Throttled extends Failure {
    retryAfter = 5000;
  }
  const cases: [Error, unknown][] = [
    [new Failure("Busy", "later", { retryAfter: "90s" }), "90s"],
    [new Failure("Busy", "later", { retryAfter: new Date(0) }), "1970-01-01T00:00:00.000Z"],
    [new Failure("Busy", "later", { retryAfter: NaN }), "NaN"],
    [new Failure("Busy", "later", { retryAfter: null }), undefined],
    [new Throttled("Busy", "later"), undefined],
  ];
  for (const [error, delay] of cases) {
    const [answer] = await attempt(context, () => Promise.reject(error));
    assert.deepEqual([answer?.failure?.kind, answer?.failure?.retry_after], ["Busy", delay]);
  }
});
