// Validators in the component, and the JSON Schemas that it describes.

import assert from "node:assert/strict";
import { test } from "node:test";

import { load } from "./support/engine.ts";
import { bundleOf, makeProject } from "./support/fixture.ts";

const SOURCE = `import { step, workflow } from "reprise"; import { z } from "zod/mini"; import * as v from "valibot";
  const Count = { "~standard": {
    validate: (value) => (typeof value === "number" ? { value } : { issues: [{ message: "not a count" }] }),
    jsonSchema: { input: ({ target }) => ({ type: "number", target }) },
  } };
  const Unwritable = { "~standard": { ...Count["~standard"], jsonSchema: { input() { throw new Error("no"); } } } };

  workflow("formed", { form: Count, output: Unwritable }, (n) => n).query("get", { output: Count }, () => 1);
  workflow("valibot", { form: v.object({ lines: v.array(v.object({ n: v.optional(v.number(), 1) })) }) }, (x) => x);
  workflow("async", { input: z.string().check(z.refine(async () => true)) }, (x) => x);
  step("typed", { input: Count }, (n) => n);
  step("plain", { input: Number }, (n) => n);`;

const bundle = await bundleOf(makeProject(SOURCE, "wasm"));
const count = { type: "number", target: "draft-2020-12" };

test("schemas go only to a host that asks for them, and only where the validator has one", () => {
  assert.equal(load(bundle).manifest.schemas, undefined);
  const { schemas, workflows } = load(bundle, '{"schemas": true}').manifest;
  assert.deepEqual(schemas?.steps, { typed: { input: count } });
  assert.deepEqual(schemas.workflows.formed, { input: count, handlers: { get: { output: count } } });
  assert.deepEqual(
    workflows.map(({ form }) => form),
    [count, undefined, undefined],
  );
});

test("a validator converts a value, or says where it does not fit", async () => {
  const component = load(bundle);
  assert.deepEqual(await component.run("valibot", { lines: [{}] }), { lines: [{ n: 1 }] });
  await assert.rejects(
    component.run("valibot", { lines: [{}, { n: "2" }] }),
    /the input does not decode: lines\.1\.n: /,
  );
  await assert.rejects(component.run("formed", "1"), /not a count/);
  await assert.rejects(component.run("async", "text"), /asynchronous checks in a step/);
});

test("what is not a validator fails the build", async () => {
  const source = `import { step } from "reprise"; step("a", { input: { type: "string" } }, () => 1);`;
  const built = await bundleOf(makeProject(source));
  assert.throws(() => load(built), /the `input` of "a" must be a function or a Standard Schema/);
});
