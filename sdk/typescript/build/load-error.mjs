// Explains an error that the project's top-level code threw while the component was built.

/** @import { Bundle } from "./bundle.mjs" */
/** @import { Project } from "./project.mjs" */

import { explainMissing } from "../src/runtime/missing.mjs";
import { nativeRemedy } from "./project.mjs";

const TOO_EARLY = "Top-level code runs at build time, when there are no variables, files or network.";

/**
 * @param {string} printed By Wizer. It names lines of the bundle, and adds a trace of the engine itself.
 * @param {Bundle} bundle
 * @param {Project} project
 */
export function explainLoadError(printed, bundle, project) {
  if (/unknown imported function: 'wasi:/.test(printed)) return `${TOO_EARLY} ${nativeRemedy(project)}`;

  /** @type {string[]} */
  const places = [];
  const message = printed
    .replace(/Error: the `componentize.wizer` function trapped[^]*Exited with i32 exit status.*/, "")
    .replace(/Additionally, some promises were rejected.*\n(Promise rejected but never handled.*\n)?/, "")
    .replace(/\/?bundle\.js:(\d+):\d+/g, (_place, line) => {
      const place = bundle.origins[Number(line) - 1] || "reprise";
      places.push(place);
      return place;
    })
    .trim();

  const missing = explainMissing(message);
  // The outermost package is the one that the project imports.
  const chain = places.map(bundle.whyNeeded).findLast(Boolean);
  return [message, chain ?? (missing && `${missing} ${nativeRemedy(project)}`)].filter(Boolean).join("\n\n");
}
