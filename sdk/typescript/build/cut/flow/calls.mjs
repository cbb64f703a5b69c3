// Calls of the project's own functions and classes, and of foreign code.

/** @import { Node } from "estree" */
/** @import { Value, Values } from "./heap.mjs" */
/** @import { Flow } from "./index.mjs" */

import { isFunction } from "../syntax.mjs";
import { ANY, lookUp, NOTHING, reachableFrom, union } from "./heap.mjs";
import { escape, listOf } from "./objects.mjs";
import { assign } from "./patterns.mjs";

/**
 * @typedef {object} Arguments
 * @property {Values[]} listed Those whose position is known.
 * @property {Values} spread All that follow them.
 */

/**
 * @param {Arguments} args
 * @param {number} position
 */
export function argumentAt({ listed, spread }, position) {
  return listed[position] ?? spread;
}

/**
 * @param {Arguments} args
 * @param {number} position
 */
export function argumentsFrom({ listed, spread }, position) {
  return union([...listed.slice(position), spread]);
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Iterable<Value>} callees
 * @param {Values} receivers
 * @param {Arguments} args
 * @returns {Values}
 */
export function call(flow, node, callees, receivers, args) {
  const results = [...callees].map((callee) => {
    if (callee.isForeign) return callForeign(flow, node, callee, argumentsFrom(args, 0));
    if (callee.kind === "bound function") return callBound(flow, node, callee, args);
    return callFunction(flow, node, callee, receivers, args);
  });
  return union(results);
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Value} callee
 * @param {Values} receivers
 * @param {Arguments} args
 * @returns {Values}
 */
export function callFunction(flow, node, callee, receivers, args) {
  if (callee.kind !== "function") return NOTHING;
  flow.heap.effectsAt(node).calls.add(callee.node);
  enter(flow, callee, receivers, args);
  return flow.resultsOf(callee.node);
}

/**
 * Gives a function its arguments, and has its code followed from now on.
 *
 * @param {Flow} flow
 * @param {Value} callee
 * @param {Values} receivers
 * @param {Arguments} args
 */
export function enter(flow, { node }, receivers, args) {
  if (!isFunction(node)) return;
  flow.heap.addAll(flow.called, [node]);
  flow.heap.addAll(flow.receiversOf(node), receivers);
  for (const [position, parameter] of node.params.entries()) {
    const isRest = parameter.type === "RestElement";
    const values = isRest ? listOf(flow, parameter, argumentsFrom(args, position)) : argumentAt(args, position);
    assign(flow, isRest ? parameter.argument : parameter, values);
  }
  flow.heap.store(flow.heap.valueAt("list", node), ANY, argumentsFrom(args, 0));
}

/**
 * `target.bind(receiver, ...args)`. The result keeps the arguments of `bind` under their positions.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Value} target
 * @param {Arguments} args
 * @returns {Values}
 */
export function bind(flow, node, target, args) {
  const bound = flow.heap.valueAt("bound function", node);
  flow.heap.store(bound, "target", [target]);
  args.listed.forEach((values, position) => flow.heap.store(bound, String(position), values));
  return new Set([bound]);
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Value} bound
 * @param {Arguments} args
 */
function callBound(flow, node, bound, { listed, spread }) {
  const kept = [...bound.fields].filter(([key]) => key !== "target");
  const [receivers = NOTHING, ...first] = kept.map(([, values]) => values);
  return call(flow, node, lookUp(bound.fields, "target"), receivers, { listed: [...first, ...listed], spread });
}

/**
 * The result may be, or hold, anything that the foreign code has been given.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Value} callee
 * @param {Values} given
 * @returns {Values}
 */
export function callForeign(flow, node, callee, given) {
  const result = flow.heap.valueAt(callee.kind, node, "result");
  const held = union([given, lookUp(callee.fields, ANY)]);
  flow.heap.store(result, ANY, held);
  // A method may keep its arguments in its object.
  if (callee.fields.has(ANY) && callee.kind === "package") flow.heap.store(callee, ANY, given);
  escape(flow, node, held, new Set([result]));
  if (callee.kind === "package") flow.heap.addAll(flow.heap.effectsAt(node).given, reachableFrom(held));
  return new Set([result]);
}

/**
 * Runs the constructors for `new`, or for `super(…)`.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Iterable<Value>} classes
 * @param {Values} instances
 * @param {Arguments} args
 * @returns {Values} What the constructors give in place of the instance.
 */
export function construct(flow, node, classes, instances, args) {
  /** @type {Values[]} */
  const results = [];
  // A class without a constructor passes its arguments to the class that it extends.
  const pending = new Set(classes);
  for (const made of pending) {
    if (made.kind !== "class") {
      if (made.isForeign) escape(flow, node, instances);
      results.push(call(flow, node, [made], instances, args));
      continue;
    }
    if ("body" in made.node && "type" in made.node.body) {
      flow.heap.effectsAt(node).calls.add(made.node.body);
      flow.heap.addAll(flow.receiversOf(made.node.body), instances);
    }
    const constructors = made.fields.get("constructor");
    if (constructors) results.push(call(flow, node, constructors, instances, args));
    else made.prototypes.forEach((base) => pending.add(base));
  }
  return union(results);
}
