// What package.json and the command line say about a project.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";

/**
 * @typedef {object} Project
 * @property {string} folder
 * @property {string} name
 * @property {string} main
 * @property {boolean} isModule Whether its `.js` files are ES modules.
 * @property {string[]} dependencies
 * @property {boolean} nativeByDefault
 */

export const OPT_IN = '`"reprise": {"steps": "native"}`';

/**
 * @param {string} folder
 * @param {string[]} buildArguments
 * @returns {Project}
 */
export function readProject(folder, buildArguments) {
  const path = join(folder, "package.json");
  const { name, main, type, dependencies, reprise } = readManifest(path);
  if (typeof name !== "string" || typeof main !== "string") {
    throw new Error(`${path} needs a "name" for the component and a "main" file, such as "src/main.ts"`);
  }
  const configured = configuredSteps(reprise, path);
  // Other arguments have always been ignored.
  const { values } = parseArgs({ args: buildArguments, options: { steps: { type: "string" } }, strict: false });
  const steps = values.steps ?? configured;
  if (steps !== "native" && steps !== "wasm") throw new Error("`--steps` must be `native` or `wasm`");
  return {
    folder,
    name,
    main,
    isModule: type === "module",
    dependencies: Object.keys(dependencies ?? {}),
    nativeByDefault: steps === "native",
  };
}

/**
 * @param {string} path Of a package.json.
 * @returns {Record<string, unknown>}
 */
export function readManifest(path) {
  try {
    /** @type {unknown} */
    const fields = JSON.parse(new TextDecoder().decode(readFileSync(path)));
    return /** @type {Record<string, unknown>} */ (fields ?? {});
  } catch (cause) {
    throw new Error(`cannot read ${path}: ${String(cause)}`, { cause });
  }
}

/**
 * What to tell someone whose code needs Node.js.
 *
 * @param {Project} project
 */
export function nativeRemedy({ nativeByDefault }) {
  return nativeByDefault
    ? "Use it only inside native steps."
    : `Use it inside a step, and run steps in Node.js: add ${OPT_IN} to package.json.`;
}

/**
 * @param {unknown} settings
 * @param {string} path
 */
function configuredSteps(settings = {}, path) {
  const { steps = "wasm", ...others } = /** @type {Record<string, unknown>} */ (settings ?? {});
  const isValid =
    settings instanceof Object && Object.keys(others).length === 0 && (steps === "native" || steps === "wasm");
  if (!isValid) {
    throw new Error(`${path} has \`"reprise": ${JSON.stringify(settings)}\`; write ${OPT_IN}, or "wasm" for "native"`);
  }
  return steps;
}
