// The glue between the engine and the WIT. Every call to or from the host runs it, in an interpreter.

import { createHash } from "node:crypto";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";

import { loadEsbuild } from "./install.mjs";

/** @typedef {(...options: unknown[]) => { jsBindings: string, exports: [name: string][] }} Generator */

// The generated encoder measures each string in an interpreted loop, which takes seconds for a large value.
const ENCODER = `
let heap = new Uint8Array();
function _utf8AllocateAndEncode(text, realloc, memory) {
  if (typeof text !== "string") throw new TypeError("expected a string, but got " + typeof text);
  if (text === "") return { ptr: 1, len: 0 };
  const bytes = TEXT_ENCODER_UTF8.encode(text);
  const ptr = realloc(0, 0, 1, bytes.length);
  if (heap.buffer !== memory.buffer) heap = new Uint8Array(memory.buffer);
  heap.set(bytes, ptr);
  return { ptr, len: bytes.length };
}`;

/**
 * Makes the bindings faster, and generates them only once for each WIT, which saves most of a build's time.
 *
 * @param {Generator} generate
 * @param {string} tools
 * @param {string} wit
 * @returns {Generator}
 */
export function improveGenerator(generate, tools, wit) {
  const kept = join(
    tools,
    "..",
    `bindings-${createHash("sha256")
      .update(process.version + wit)
      .digest("hex")}`,
  );
  return (...options) => {
    if (!existsSync(kept)) {
      writeFileSync(`${kept}-${process.pid}`, serialize(generate(...options)));
      renameSync(`${kept}-${process.pid}`, kept);
    }
    /** @type {unknown} */
    const stored = deserialize(readFileSync(kept));
    const generated = /** @type {ReturnType<Generator>} */ (stored);
    return { ...generated, jsBindings: tune(generated, tools) };
  };
}

/**
 * Drops the tracing calls, declares a second encoder that wins over the first, and turns global variables into local
 * ones, which the interpreter need not look up by name.
 *
 * @param {ReturnType<Generator>} generated
 * @param {string} tools
 */
function tune({ jsBindings, exports }, tools) {
  const untraced = jsBindings.replace("const _debugLog =", "const _unused =");
  const { code } = loadEsbuild(tools).transformSync(untraced, { pure: ["_debugLog"], minifySyntax: true });
  const entries = ["bindExports", ...exports.map(([name]) => name)];
  return `Object.assign(globalThis, (() => { ${code}${ENCODER}\nreturn { ${entries.join(", ")} }; })());`;
}
