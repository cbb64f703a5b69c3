// The end of the project's top-level code, which runs at build time.

import { nativeByDefault } from "reprise:project";

import { isNative } from "./manifest.ts";
import { steps } from "./registry.ts";
import { checkRemovals } from "./removed.ts";

/** The project's code may replace `console.log`, so this module is imported before it. */
const print = console.log.bind(console);

/** build/snapshot.mjs reads the line. */
export function finishLoading(): void {
  checkRemovals();
  const native = steps.entries().some(([, step]) => isNative(step, { nativeByDefault }));
  print(`reprise-report:${JSON.stringify({ native })}`);
}
