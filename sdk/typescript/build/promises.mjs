// Lets the SDK keep the `reject` of each `new Promise`. src/runtime/promises.ts says why.

/** @import { Token } from "acorn" */

import { loadTool } from "./install.mjs";

/** The function is there only while workflow code runs. */
const TRACKED = "(globalThis.repriseTracked?.(Promise) ?? Promise)";

/**
 * Every line keeps its number.
 *
 * @param {string} tools
 * @param {string} code
 */
export function withTrackedPromises(tools, code) {
  /** @type {Token[]} */
  const tokens = [];
  try {
    loadTool(tools, "acorn").parse(code, { ecmaVersion: "latest", sourceType: "module", onToken: tokens });
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // The engine may know syntax that the parser does not, and it reports real mistakes itself.
    console.error(`warning: a cancel during \`setTimeout\` will skip \`finally\`; use \`sleep\` (${error.message})`);
    return code;
  }
  let changed = "";
  let copied = 0;
  for (const [position, { start, end }] of tokens.entries()) {
    const followsNew = tokens[position - 1]?.type.keyword === "new";
    if (!followsNew || code.slice(start, end + 1) !== "Promise(") continue;
    changed += code.slice(copied, start) + TRACKED;
    copied = end;
  }
  return changed + code.slice(copied);
}
