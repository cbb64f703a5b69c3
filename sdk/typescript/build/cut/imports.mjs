// Finds out which module a name comes from.

/** @import { Node } from "estree" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { keyOf } from "./syntax.mjs";

/** A module that re-exports the SDK, a barrel, is filled before it is used, so its first references are enough, and large projects stay quick. */
const BARREL_REFERENCES = 20;

/**
 * The module that a variable is imported from.
 *
 * @param {Variable} variable
 */
export function sourceOf({ defs: [definition] }) {
  return definition?.type === "ImportBinding" ? String(definition.parent.source.value) : undefined;
}

/**
 * The module that a call of `require` or `import` loads. esbuild renames `require` in the joined module.
 *
 * @param {Node} node
 */
export function loadedBy(node) {
  const isRequire = node.type === "CallExpression" && "name" in node.callee && node.callee.name === "__require";
  const argument = isRequire ? node.arguments[0] : node.type === "ImportExpression" ? node.source : undefined;
  return argument?.type === "Literal" ? String(argument.value) : undefined;
}

/**
 * Which export of "reprise" an expression stands for, such as `step`. The whole module is `*`.
 *
 * @param {Syntax} syntax
 * @param {Node} expression
 * @returns {string | undefined}
 */
export function sdkName(syntax, expression) {
  const node = syntax.valueOf(expression);
  if (loadedBy(node) === "reprise") return "*";
  // esbuild writes `(0, barrel.step)(…)`.
  if (node.type === "SequenceExpression") return sdkName(syntax, node.expressions.at(-1) ?? node);
  if (node.type === "MemberExpression") return isSdk(syntax, node.object) ? keyOf(node) : undefined;

  const variable = syntax.variableAt(node);
  const definition = variable?.defs[0];
  if (variable && definition?.type === "ImportBinding" && sourceOf(variable) === "reprise") {
    const specifier = definition.node;
    return specifier.type === "ImportSpecifier" && "name" in specifier.imported ? specifier.imported.name : "*";
  }
  // As in `const { step } = reprise`.
  if (definition?.type === "Variable" && definition.node.init && isSdk(syntax, definition.node.init)) {
    return keyOf(syntax.parentOf(definition.name));
  }
  return undefined;
}

/**
 * @param {Syntax} syntax
 * @param {Node} expression
 */
function isSdk(syntax, expression) {
  // esbuild writes `export * from "reprise"` as `__reExport(barrel, sdk)`.
  for (const { identifier } of syntax.variableAt(expression)?.references.slice(0, BARREL_REFERENCES) ?? []) {
    const call = syntax.parentOf(/** @type {Node} */ (identifier));
    if (call.type !== "CallExpression" || !("name" in call.callee) || call.callee.name !== "__reExport") continue;
    const [barrel, source] = call.arguments;
    if (barrel === identifier && source && isSdk(syntax, source)) return true;
  }
  const node = syntax.valueOf(expression);
  const variable = syntax.variableAt(node);
  const isNamespace = variable?.defs[0]?.node.type === "ImportNamespaceSpecifier";
  return (isNamespace ? sourceOf(variable) : loadedBy(node)) === "reprise";
}
