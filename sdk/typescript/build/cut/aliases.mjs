// Finds the variables that hold the object which an expression stands for.

/** @import { Function as FunctionNode, Node } from "estree" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { sourceOf } from "./imports.mjs";
import { childrenOf, descendants, isFunction, keyOf } from "./syntax.mjs";

/** Stands for `this`. */
export const THIS = /** @type {Variable} */ ({ name: "this", defs: [], references: [] });

const COPYING_METHODS = ["slice", "map", "filter", "concat", "keys", "values", "entries", "clone"];
const PICKING_METHODS = ["get", "find", "findLast", "at"];

/**
 * The variable that `a.b` or `a.get(key)` points into. For a call of the project's own function, those that it returns.
 *
 * @param {Syntax} syntax
 * @param {Node} node
 * @returns {Variable[]}
 */
export function holdersOf(syntax, node) {
  if (node.type === "ThisExpression") return [THIS];
  const variable = syntax.variableAt(node);
  if (variable) return [variable];
  if (node.type === "MemberExpression") return holdersOf(syntax, node.object);
  if (node.type === "ChainExpression") return holdersOf(syntax, node.expression);
  if (node.type === "LogicalExpression") return [node.left, node.right].flatMap((one) => holdersOf(syntax, one));
  if (node.type === "ConditionalExpression") {
    return [node.consequent, node.alternate].flatMap((one) => holdersOf(syntax, one));
  }
  if (node.type !== "CallExpression" || COPYING_METHODS.includes(keyOf(node.callee) ?? "")) return [];

  const callee = syntax.valueOf(node.callee);
  if (isFunction(callee)) return returnedBy(syntax, callee);
  // What a package or a built-in function returns is taken to be new, as in `z.object(…)`.
  return holdersOf(syntax, node.callee).filter((holder) => isOwn(holder) && sourceOf(holder) === undefined);
}

/**
 * The variables, and those whose objects they may point into: `const part = whole.part`, `for (const part of parts)`.
 *
 * @param {Syntax} syntax
 * @param {Iterable<Variable>} variables
 */
export function withAliases(syntax, variables) {
  const all = new Set(variables);
  for (const { defs } of all) {
    const [definition] = defs;
    if (definition?.type === "Parameter") listsBehind(syntax, definition.node).forEach((other) => all.add(other));
    if (definition?.type !== "Variable") continue;
    const loop = syntax.parentOf(definition.parent);
    if (loop.type === "ForOfStatement") variablesIn(syntax, loop.right).forEach((other) => all.add(other));

    const { init } = definition.node;
    // The result of a method is too often new, as in `Base.extend(…)`, unless it picks an entry.
    const isNew = init?.type === "CallExpression" && ![undefined, ...PICKING_METHODS].includes(keyOf(init.callee));
    const holders = init && !isNew ? holdersOf(syntax, init) : [];
    holders.filter(isOwn).forEach((other) => all.add(other));
  }
  return all;
}

/**
 * The variables whose entries a callback gets, as in `Object.values(table).forEach(callback)`.
 *
 * @param {Syntax} syntax
 * @param {Node} callback
 */
function listsBehind(syntax, callback) {
  const call = syntax.parentOf(callback);
  const isVisit = call.type === "CallExpression" && keyOf(call.callee) === "forEach";
  return isVisit ? variablesIn(syntax, call.callee).filter((variable) => sourceOf(variable) === undefined) : [];
}

/**
 * The project's own functions that an expression may stand for: through variables, lists, and what functions return.
 *
 * @param {Syntax} syntax
 * @param {Node} expression
 */
export function functionsOf(syntax, expression) {
  const values = new Set([expression]);
  for (const value of values) {
    const written = syntax.variableAt(value)?.references.flatMap(({ writeExpr }) => writeExpr ?? []) ?? [];
    const callee = value.type === "CallExpression" ? syntax.valueOf(value.callee) : value;
    const results = callee !== value && isFunction(callee) ? resultsOf(callee) : [];
    const entries = value.type === "ArrayExpression" ? childrenOf(value) : [];
    for (const next of [syntax.valueOf(value), ...written, ...results, ...entries]) values.add(next);
  }
  return [...values].filter(isFunction);
}

/**
 * @param {Syntax} syntax
 * @param {Node} node
 */
export function variablesIn(syntax, node) {
  return [...descendants(node)].flatMap((inner) => syntax.variableAt(inner) ?? []).filter(isOwn);
}

/**
 * The top-level variables that a function returns, whole or in part.
 *
 * @param {Syntax} syntax
 * @param {FunctionNode} callee
 */
function returnedBy(syntax, callee) {
  return resultsOf(callee)
    .map((result) => (result.type === "AssignmentExpression" ? result.left : result))
    .filter((result) => result.type !== "CallExpression")
    .flatMap((result) => syntax.rootOf(result) ?? [])
    .filter(({ defs: [definition] }) => definition && !syntax.isInFunction(definition.name));
}

/**
 * The expressions that a function returns.
 *
 * @param {FunctionNode} callee
 * @returns {Node[]}
 */
export function resultsOf({ body }) {
  return body.type === "BlockStatement" ? returnedIn(body) : [body];
}

/**
 * @param {Node} node
 * @returns {Node[]}
 */
function returnedIn(node) {
  if (node.type === "ReturnStatement") return node.argument ? [node.argument] : [];
  return isFunction(node) ? [] : childrenOf(node).flatMap(returnedIn);
}

/** @param {Variable} variable */
function isOwn(variable) {
  return variable === THIS || variable.defs.length > 0;
}
