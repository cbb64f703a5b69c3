// Runs a component's bundle in a context that, like the real engine, has nothing of Node.js.

import assert from "node:assert/strict";
import { createContext, runInContext } from "node:vm";

import { transformSync } from "esbuild";

import type { Bundle } from "../../build/bundle.mjs";

type Result = { tag: "ok"; val: { val: string } } | { tag: "err"; val: { message: string } };

interface Exports {
  describe(): string;
  checkInput(workflow: string, entry: string, input: string): { val: string | undefined };
  runState(workflow: string, state: string, input: string): Promise<Result>;
}

export interface Manifest {
  workflows: { name: string; form?: object; handlers: { name: string }[] }[];
  steps: { name: string; options: { native?: boolean } }[];
  schemas?: { workflows: Record<string, unknown>; steps: Record<string, unknown> };
}

/** What Node.js 20 lacks. */
const POLYFILLS = `JSON.rawJSON ??= Number;
  Promise.withResolvers ??= () => {
    const all = {};
    all.promise = new Promise((resolve, reject) => Object.assign(all, { resolve, reject }));
    return all;
  };`;

/** Each step finishes at once, with its own name as its output. The first wait for a timer brings a cancel. */
export function load({ files }: Bundle, info = "{}") {
  const steps: string[] = [];
  const emitted: string[] = [];
  /** The output of each open operation, which is null for a timer. */
  const open = new Map<bigint, string | null>();
  let lastId = 0n;
  let isCanceled = false;
  const begin = (output: string | null) => {
    open.set(++lastId, output);
    return lastId;
  };
  const host = {
    info: () => info,
    step(name: string) {
      steps.push(name);
      return begin(name);
    },
    emit: (stream: string, value: string) => emitted.push(`${stream} ${value}`),
    callbackUrl: (channel: string, options: string) => `${channel} ${options}`,
    timer: () => begin(null),
    cancel: (id: bigint) => open.delete(id),
    next() {
      const [id, output] = [...open][0] ?? assert.fail("nothing is open");
      open.delete(id);
      if (output !== null || isCanceled) return [id, { tag: "ok", val: JSON.stringify(output) }];
      isCanceled = true;
      open.clear();
      throw Object.assign(new Error(), { payload: { kind: "canceled", message: "the run was canceled" } });
    },
  };
  const context = createContext({
    ...{ TextEncoder, TextDecoder, setTimeout, clearTimeout, fetch: () => {} },
    ...{ AbortSignal: {}, console: { log: () => {} } },
  });
  runInContext(POLYFILLS, context);

  const require = (path: string): unknown => {
    const source = files[path.replace("./", "")];
    if (source === undefined) return host;
    const module = { exports: {} };
    const { code } = transformSync(source, { format: "cjs" });
    const run = runInContext(`(module, require) => { ${code} }`, context) as (...values: unknown[]) => void;
    run(module, require);
    return module.exports;
  };
  const component = require("bundle.js") as Exports;

  return {
    /** The names of the steps that have started. */
    steps,
    /** Each value, after the name of its stream. */
    emitted,
    manifest: JSON.parse(component.describe()) as Manifest,
    /** Gives the reason why the input is refused, if it is. */
    check: (workflow: string, entry: string, input: unknown) =>
      component.checkInput(workflow, entry, JSON.stringify(input)).val,
    async run(workflow: string, input: unknown = null): Promise<unknown> {
      const result = await component.runState(workflow, workflow, JSON.stringify(input));
      if (result.tag === "err") throw new Error(result.val.message);
      return JSON.parse(result.val.val);
    },
  };
}
