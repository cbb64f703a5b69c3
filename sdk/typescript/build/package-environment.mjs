// Finds the packages in a bundle that read the environment. A component has none, so they would use their defaults.

/** @import { Metafile } from "esbuild" */
/** @import { Node } from "estree" */
/** @import { Origins } from "./origins.mjs" */

import { keyOf, rangeOf, Syntax } from "./cut/syntax.mjs";
import { packageRoot } from "./modules.mjs";

/** The objects that have an `env`. The last is the build's name for `import.meta`. */
const HOLDERS = /\b(process|Deno|Bun|import_meta)\b/;

/**
 * Gives the place, as `file:line`, of the first such read in each file of a package.
 *
 * @param {string} tools
 * @param {string} code
 * @param {Origins} origins
 * @returns {Map<string, string>} By file.
 */
export function findEnvironmentReads(tools, code, origins) {
  /** @type {Map<string, string>} */
  const reads = new Map();
  // Parsing a bundle takes a while, and most have no such read.
  const suspects = filesThatMention(HOLDERS, code, origins);
  if (![...filesThatMention(/\benv\b/, code, origins)].some((file) => suspects.has(file))) return reads;

  const syntax = new Syntax(tools, code);
  /** @type {(node: Node) => string} */
  const placeOf = (node) => {
    const lines = code.slice(0, rangeOf(node)[0]).split("\n");
    return origins.at(lines.length - 1, lines.at(-1)?.length ?? 0).place;
  };
  // A package may keep `process` under any name, so a file counts if it gets at a holder and reads any `env`.
  const holders = syntax.nodes.filter((node) => isHolder(syntax, node));
  const filesWithHolder = new Set(holders.map((node) => fileOf(placeOf(node))));
  for (const node of syntax.nodes) {
    const isRead = node.type === "MemberExpression" || syntax.parentOf(node).type === "ObjectPattern";
    if (!isRead || keyOf(node) !== "env") continue;
    const place = placeOf(node);
    const file = fileOf(place);
    if (suspects.has(file) && filesWithHolder.has(file) && !reads.has(file)) reads.set(file, place);
  }
  return reads;
}

/**
 * A file, the files that import it, and so on.
 *
 * @param {string} file
 * @param {Metafile} metafile
 */
export function withImporters(file, { inputs }) {
  const found = new Set([file]);
  for (const imported of found) {
    for (const [importer, { imports }] of Object.entries(inputs)) {
      if (imports.some(({ path }) => path === imported)) found.add(importer);
    }
  }
  return [...found];
}

/**
 * @param {Syntax} syntax
 * @param {Node} node
 */
function isHolder(syntax, node) {
  const variable = syntax.variableAt(node);
  if (variable) return variable.defs.length === 0 && HOLDERS.test(variable.name);
  return node.type !== "MethodDefinition" && HOLDERS.test(keyOf(node) ?? "");
}

/**
 * @param {RegExp} pattern
 * @param {string} code
 * @param {Origins} origins
 */
function filesThatMention(pattern, code, origins) {
  /** @type {Set<string>} */
  const files = new Set();
  for (const [line, text] of code.split("\n").entries()) {
    const column = text.search(pattern);
    const file = column < 0 ? "" : fileOf(origins.at(line, column).place);
    if (packageRoot(file) !== undefined) files.add(file);
  }
  return files;
}

/** @param {string} place */
function fileOf(place) {
  return place.replace(/:\d+$/, "");
}
