// What code needs from outside the project, which the component may not have.

/** @import { Node } from "estree" */
/** @import { Syntax } from "./syntax.mjs" */

import { loadedBy, sdkName } from "./imports.mjs";
import { keyOf } from "./syntax.mjs";

/**
 * @typedef {object} Need
 * @property {"environment" | "node" | "env helper" | "effect" | "module"} kind An effect is an error only at run time.
 * @property {string} name As the source writes it, or the path of a module.
 * @property {Node} node
 */

const NODE_GLOBALS = new Set([
  ...["process", "Buffer", "global", "require", "__dirname", "__filename", "setImmediate", "clearImmediate"],
  ...["Intl", "navigator", "WebSocket", "WebAssembly", "MessageChannel", "BroadcastChannel"],
]);
const EFFECTS = new Set(["fetch", "setTimeout", "setInterval"]);

/**
 * @param {Syntax} syntax
 * @param {Node} node
 * @returns {Need | undefined}
 */
export function needOf(syntax, node) {
  const loaded = loadedBy(node);
  if (loaded !== undefined) return loaded === "reprise" ? undefined : { kind: "module", name: loaded, node };
  if (node.type === "MetaProperty" && node.meta.name === "import") return { kind: "node", name: "import.meta", node };

  const variable = syntax.variableAt(node);
  if (variable?.defs.length === 0) return globalNeed(syntax, node, variable.name);
  const global = globalThrough(syntax, node);
  if (global !== undefined && NODE_GLOBALS.has(global)) return globalNeed(syntax, node, global);
  const helper = variable || node.type === "MemberExpression" ? sdkName(syntax, node) : undefined;
  if (helper === "env") return { kind: "env helper", name: "env", node };
  return helper === "files" ? { kind: "effect", name: "files", node } : undefined;
}

/**
 * The global that is read from another name for `globalThis`, or by taking `globalThis` apart.
 *
 * @param {Syntax} syntax
 * @param {Node} node
 */
function globalThrough(syntax, node) {
  let object = node.type === "MemberExpression" ? node.object : undefined;
  if (node.type === "Property") {
    const declarator = syntax.parentOf(syntax.parentOf(node));
    const isPattern = declarator.type === "VariableDeclarator" && declarator.id === syntax.parentOf(node);
    if (isPattern && declarator.init) object = declarator.init;
  }
  const variable = object && syntax.variableAt(syntax.valueOf(object));
  return variable?.defs.length === 0 && ["globalThis", "self"].includes(variable.name) ? keyOf(node) : undefined;
}

/**
 * @param {Syntax} syntax
 * @param {Node} node
 * @param {string} name
 * @returns {Need | undefined}
 */
function globalNeed(syntax, node, name) {
  const parent = syntax.parentOf(node);
  if (name === "process" && keyOf(parent) === "env") {
    const outer = syntax.parentOf(parent);
    const variable = outer.type === "MemberExpression" ? keyOf(outer) : undefined;
    return { kind: "environment", name: variable ? `process.env.${variable}` : "process.env", node };
  }
  if (NODE_GLOBALS.has(name)) return { kind: "node", name, node };
  return EFFECTS.has(name) ? { kind: "effect", name, node } : undefined;
}
