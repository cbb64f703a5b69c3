// The glue between the engine and the WIT. Every call to or from the host runs it, in an interpreter.

import { loadTool } from "./install.mjs";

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
 * Drops the tracing calls, declares a second encoder that wins over the first, and turns global variables into local
 * ones, which the interpreter need not look up by name.
 *
 * @param {{ jsBindings: string, exports: [name: string, ...unknown[]][] }} generated
 * @param {string} tools
 */
export function tuneBindings({ jsBindings, exports }, tools) {
  const untraced = jsBindings.replace("const _debugLog =", "const _unused =");
  const { code } = loadTool(tools, "esbuild").transformSync(untraced, { pure: ["_debugLog"], minifySyntax: true });
  const entries = ["bindExports", ...exports.map(([name]) => name)];
  return `Object.assign(globalThis, (() => { ${code}${ENCODER}\nreturn { ${entries.join(", ")} }; })());`;
}
