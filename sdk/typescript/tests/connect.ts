// Emitting, named delays, callback URLs and the requests that they deliver.

import assert from "node:assert/strict";
import { test } from "node:test";

import { checkStatus, emit, Failure, inboundRequest } from "reprise";
import { z } from "zod";

import { failed } from "../src/native/outcome.ts";
import { jsonSchemaOf, validate } from "../src/validator.ts";
import { load } from "./support/engine.ts";
import { bundleOf, makeProject } from "./support/fixture.ts";

function delayOf(error: unknown): unknown {
  return (failed(error) as { failure: { retry_after: unknown } }).failure.retry_after;
}

test("`emit` outside a step only checks its arguments", () => {
  emit("nobody reads this");
  assert.throws(() => emit(new Map()), /is a Map/);
  assert.throws(() => emit("token", 0 as never), /a stream's name/);
});

test("only the option names a delay, and a bad one does not hide the failure", () => {
  class Throttled extends Failure {
    retryAfter = 5000;
  }
  assert.equal(delayOf(new Failure("Busy", "later", { retryAfter: 90 })), "90");
  assert.equal(delayOf(new Failure("Busy", "later", { retryAfter: new Date(0) })), '"1970-01-01T00:00:00.000Z"');
  assert.equal(delayOf(new Failure("Busy", "later", { retryAfter: NaN })), '"NaN"');
  assert.equal(delayOf(new Throttled("Busy", "later")), undefined);
  assert.equal(delayOf(Object.assign(new Error("later"), { retryAfter: 5000 })), undefined);
});

test("`checkStatus` passes on `Retry-After` if the status is retried", async () => {
  const delayFor = (status: number, headers = {}) => checkStatus(new Response("", { status, headers })).catch(delayOf);
  assert.equal(await delayFor(429, { "retry-after": "120" }), '"120"');
  assert.equal(await delayFor(403, { "retry-after": "120" }), undefined);
  assert.equal(await delayFor(503), undefined);
});

test("a request's validator checks its payload, and keeps the rest", () => {
  const request = { method: "POST", headers: {}, query: "", body: "cents=5", payload: { cents: "5" } };
  const validator = inboundRequest(z.object({ cents: z.coerce.number() }));
  assert.deepEqual(validate(validator, request), { ...request, payload: { cents: 5 } });
  assert.throws(() => validate(validator, { ...request, payload: { cents: "many" } }), /payload: cents: /);
  assert.throws(() => validate(validator, { cents: 5 }), /expected a request/);
  assert.throws(() => validate(validator, null), /expected a request/);
});

test("a recursive payload's schema still refers to the payload", () => {
  const Tree: z.ZodType = z.object({ children: z.array(z.lazy(() => Tree)) });
  assert.match(JSON.stringify(jsonSchemaOf(inboundRequest(Tree))), /"\$ref":"#\/properties\/payload"/);
});

test("workflow code and a native step share a stream and a channel", async () => {
  const source = `import { askUrl, Channel, emit, inboundRequest, step, Stream, workflow } from "reprise";
    import { hostname } from "node:os";
    const progress = new Stream("progress");
    const paid = new Channel("paid", inboundRequest(Number));
    const load = step("load", () => { progress.emit(hostname()); emit(process.env.USER); });
    workflow("import", { channels: [paid] }, async () => {
      progress.emit(await load());
      emit(1);
      return [paid.callbackUrl({ once: true, expiresIn: "1h" }), askUrl("approve")];
    });`;
  const component = load(await bundleOf(makeProject(source, "native")));
  assert.deepEqual(await component.run("import"), ['paid {"once":true,"expires_in":"1h"}', 'approve {"ask":true}']);
  assert.deepEqual(component.emitted, ['progress "load"', "default 1"]);
});
