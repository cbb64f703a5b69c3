// A cancel that comes while workflow code waits for `setTimeout`.

import assert from "node:assert/strict";
import { test } from "node:test";

import { load } from "./support/engine.ts";
import { bundleOf, makeProject } from "./support/fixture.ts";

const SOURCE = `import { sleep, step, workflow } from "reprise";
  const [charge, refund, notify] = ["charge", "refund", "notify"].map((name) => step.named(name));
  const pause = () => new Promise((wake) => setTimeout(wake, 1000));
  async function undoAfter(wait) {
    try { await wait(); } finally { await refund(); await notify(); }
  }
  const cases = {
    plain: () => undoAfter(pause),
    async retry() {
      for (let tries = 0; tries < 3; tries++) try { await pause(); return await charge(); } catch {}
    },
    swallowed: () => pause().catch(() => "fine"),
    race: () => Promise.race([undoAfter(pause), pause()]),
    timeoutFirst: () => Promise.race([pause(), undoAfter(pause)]),
    all: () => Promise.all([undoAfter(pause), undoAfter(pause)]),
    resolvers: () => undoAfter(() => {
      const { promise, resolve } = Promise.withResolvers();
      setTimeout(resolve, 1000);
      return promise;
    }),
    async gates() {
      new Promise(() => {}).catch(() => charge());
      new Promise(() => clearTimeout(setTimeout(() => {}, 1000))).catch(() => charge());
      Promise.withResolvers().promise.catch(() => charge());
      await null;
      setTimeout(() => {}, 1000);
      await undoAfter(pause);
    },
    afterSleep: () => sleep("1d").catch(pause).then(() => refund()),
    identity: () => [(async () => {})(), Promise.resolve(), new Promise(() => {}), Promise.withResolvers().promise]
      .every((promise) => promise.constructor === Promise) && "new Promise(",
  };
  workflow("each", (name) => cases[name]());`;

const bundle = await bundleOf(makeProject(SOURCE));

test("`finally` runs to its end, and then the state ends canceled", async () => {
  const undo = ["refund", "notify"];
  const cases = {
    ...{ plain: undo, race: undo, timeoutFirst: undo, resolvers: undo, gates: undo },
    ...{ all: [...undo, ...undo], retry: [], swallowed: [] },
  };
  for (const [name, steps] of Object.entries(cases)) {
    const engine = load(bundle);
    await assert.rejects(engine.run("each", name), /the run was canceled/, name);
    assert.deepEqual(engine.steps, steps, name);
  }
});

test("code that has caught the cancel of `sleep` may use `setTimeout` and succeed", async () => {
  assert.equal(await load(bundle).run("each", "afterSleep"), "refund");
});

test("`Promise` is the constructor of every promise, and text is left alone", async () => {
  assert.equal(await load(bundle).run("each", "identity"), "new Promise(");
});
