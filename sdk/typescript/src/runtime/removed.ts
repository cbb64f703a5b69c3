// What the build puts in the place of code that only Node.js can run. Nothing here ever gives a value.

import { nativeByDefault } from "reprise:project";

import { type Failure, invalid } from "../failure.ts";
import { fail } from "./executor.ts";
import { isNative } from "./manifest.ts";
import { steps, workflows } from "./registry.ts";

/** Why each removed function is missing. */
const reasons = new WeakMap<object, string>();
let firstUse: Failure | undefined;

/** Stands for the function of a native step. */
export function nativeBody(): never {
  throw invalid("the function of a native step is not in the component");
}

/** Fails the build or the state, even if the caller catches the error. */
export function useRemoved(reason: string): never {
  const failure = invalid(reason);
  firstUse ??= failure;
  fail(failure);
  throw failure;
}

/** Stands for a function that seemed to be meant only for native steps. The build may not know its name. */
export function removedFunction(reason: string, name?: string): () => never {
  const replacement = function () {
    return useRemoved(reason);
  };
  Object.defineProperty(replacement, "name", { get: () => name ?? useRemoved(reason) });
  reasons.set(replacement, reason);
  return replacement;
}

/** Stands for a field that seemed to be meant only for the native steps of its class. */
export function removeField(object: object, name: string, reason: string): void {
  const use = () => useRemoved(reason);
  Object.defineProperty(object, name, { get: use, set: use, enumerable: true, configurable: true });
}

/** Once the project has loaded, checks that the build removed nothing that WebAssembly has to run. */
export function checkRemovals(): void {
  if (firstUse) throw firstUse;
  const hosted = steps.entries().filter(([, step]) => !isNative(step, { nativeByDefault }));
  const ofWorkflows = workflows
    .entries()
    .flatMap(([, { states, handlers }]) => [...states.entries(), ...handlers.entries()]);
  for (const [name, { run, body = run }] of [...hosted, ...ofWorkflows]) {
    if (body === nativeBody) {
      throw invalid(`the build cannot see that "${name}" is not native; write \`native: false\` in its own options`);
    }
    const reason = reasons.get(body);
    if (reason !== undefined) throw invalid(reason);
  }
}
