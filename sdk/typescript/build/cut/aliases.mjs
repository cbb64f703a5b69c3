// Finds the variables that hold the object which an expression stands for.

/** @import { Node } from "estree" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { sourceOf } from "./imports.mjs";
import { descendants, isFunction, keyOf } from "./syntax.mjs";

/** Stands for `this`. */
export const THIS = /** @type {Variable} */ ({ name: "this", defs: [], references: [] });

const COPYING_METHODS = ["slice", "map", "filter", "concat", "keys", "values", "entries", "clone"];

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
  if (node.type !== "CallExpression" || COPYING_METHODS.includes(keyOf(node.callee) ?? "")) return [];

  const callee = syntax.valueOf(node.callee);
  if (isFunction(callee)) return returnedBy(syntax, callee.body);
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
    if (definition?.type !== "Variable") continue;
    const loop = syntax.parentOf(definition.parent);
    if (loop.type === "ForOfStatement") variablesIn(syntax, loop.right).forEach((other) => all.add(other));

    const { init } = definition.node;
    // The result of a method is too often new, as in `Base.extend(…)`, unless it is the `get` of a map.
    const isNew = init?.type === "CallExpression" && ![undefined, "get"].includes(keyOf(init.callee));
    const holders = init && !isNew ? holdersOf(syntax, init) : [];
    holders.filter(isOwn).forEach((other) => all.add(other));
  }
  return all;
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
 * @param {Node} body
 */
function returnedBy(syntax, body) {
  const returns = [...descendants(body)].filter((node) => node.type === "ReturnStatement");
  const results = body.type === "BlockStatement" ? returns.flatMap(({ argument }) => argument ?? []) : [body];
  return results
    .map((result) => (result.type === "AssignmentExpression" ? result.left : result))
    .filter((result) => result.type !== "CallExpression")
    .flatMap((result) => syntax.rootOf(result) ?? [])
    .filter(({ defs: [definition] }) => definition && !syntax.isInFunction(definition.name));
}

/** @param {Variable} variable */
function isOwn(variable) {
  return variable === THIS || variable.defs.length > 0;
}
