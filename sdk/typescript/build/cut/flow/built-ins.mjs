// What the usual built-in functions do with the values that they are given. All others count as foreign code.

/** @import { Node } from "estree" */
/** @import { Arguments } from "./calls.mjs" */
/** @import { Value, Values } from "./heap.mjs" */
/** @import { Flow } from "./index.mjs" */

import { argumentAt, argumentsFrom, bind, call, callForeign } from "./calls.mjs";
import { ANY, NAMES, NOTHING, setAt, union } from "./heap.mjs";
import { copyInto, escape, iterate, listOf, pairOf, read, write } from "./objects.mjs";

/** The results of these share nothing with their arguments. */
const COPYING_FUNCTIONS = ["structuredClone", "JSON.stringify", "JSON.parse", "String", "Number", "Boolean"];
const CHANGING_FUNCTIONS = /^(Object|Reflect)\.(set|setPrototypeOf|defineProperty|defineProperties|deleteProperty)$/;

const ADDING_METHODS = ["push", "unshift", "add", "set", "fill", "splice"];
const REORDERING_METHODS = ["sort", "reverse", "pop", "shift", "delete", "clear"];
const PICKING_METHODS = ["get", "at", "find", "findLast", "pop", "shift"];
const COPYING_METHODS = ["filter", "slice", "splice", "values", "toSorted", "toReversed"];
const TESTING_METHODS = ["has", "includes", "indexOf", "findIndex", "some", "every", "forEach", "delete", "clear"];
const CALLING_METHODS = ["map", "flatMap", "filter", "forEach", "find", "findLast", "findIndex", "some", "every"];
const PROMISE_METHODS = ["then", "catch", "finally"];

/**
 * Gives nothing if the function is not known here.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {string} name Such as `Object.keys`.
 * @param {Arguments} args
 * @returns {Values | undefined}
 */
export function callGlobal(flow, node, name, args) {
  const first = argumentAt(args, 0);
  if (COPYING_FUNCTIONS.includes(name) || name.startsWith("console.")) {
    escape(flow, node, argumentsFrom(args, 0));
    return flow.primitive;
  }
  if (CHANGING_FUNCTIONS.test(name)) {
    const result = callForeign(flow, node, flow.builtIn, argumentsFrom(args, 1));
    write(flow, node, first, ANY, result);
    return first;
  }
  switch (name) {
    case "Object.freeze":
      for (const object of first) object.isFrozen ||= flow.syntax.parentOf(object.node) === node;
      return first;
    case "Array.isArray":
      return flow.primitive;
    case "Object.keys":
    case "Object.hasOwn":
      read(flow, node, first, NAMES);
      return flow.primitive;
    case "Object.values":
      return listOf(flow, node, read(flow, node, first, ANY));
    case "Object.entries":
      return listOf(flow, node, pairOf(flow, node, read(flow, node, first, ANY)));
    case "Object.assign":
      for (const target of first) {
        if (target.isForeign) write(flow, node, [target], ANY, argumentsFrom(args, 1));
        else copyInto(flow, node, argumentsFrom(args, 1), target);
      }
      write(flow, node, first, ANY, NOTHING);
      return first;
    case "Object.fromEntries":
    case "Map": {
      const table = flow.heap.valueAt(name === "Map" ? "map" : "object", node);
      const entries = iterate(flow, node, first);
      escape(flow, node, read(flow, node, entries, "0"));
      flow.heap.store(table, ANY, read(flow, node, entries, "1"));
      return new Set([table]);
    }
    case "Set":
    case "Promise.all":
      return listOf(flow, node, iterate(flow, node, first));
    case "Array.from": {
      const items = iterate(flow, node, first);
      if (args.listed.length < 2) return listOf(flow, node, items);
      return listOf(flow, node, call(flow, node, argumentAt(args, 1), NOTHING, { listed: [items], spread: NOTHING }));
    }
    default:
      return undefined;
  }
}

/**
 * What a method does that the receiver has from the language. Gives nothing if it has no such method.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Value} receiver One of the project's own values.
 * @param {string} name
 * @param {Arguments} args
 * @returns {Values | undefined}
 */
export function callInherited(flow, node, receiver, name, args) {
  // A promise is not told apart from its result.
  if (PROMISE_METHODS.includes(name)) {
    return callForeign(flow, node, flow.builtIn, union([[receiver], argumentsFrom(args, 0)]));
  }
  if (receiver.kind === "list" || receiver.kind === "map") return callOnCollection(flow, node, receiver, name, args);
  if (name === "hasOwnProperty") return read(flow, node, [receiver], NAMES);
  if (receiver.kind !== "function" && receiver.kind !== "bound function") return undefined;

  const first = argumentAt(args, 0);
  if (name === "call") return call(flow, node, [receiver], first, { ...args, listed: args.listed.slice(1) });
  if (name === "apply") {
    return call(flow, node, [receiver], first, { listed: [], spread: iterate(flow, node, argumentAt(args, 1)) });
  }
  if (name !== "bind") return undefined;
  if (receiver.kind === "function" && args.spread.size === 0) return bind(flow, node, receiver, args);
  return callForeign(flow, node, flow.builtIn, union([[receiver], argumentsFrom(args, 0)]));
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Value} collection
 * @param {string} name
 * @param {Arguments} args
 * @returns {Values}
 */
function callOnCollection(flow, node, collection, name, args) {
  const itself = new Set([collection]);
  const first = argumentAt(args, 0);
  if (ADDING_METHODS.includes(name)) {
    if (name === "set") escape(flow, node, first);
    write(flow, node, itself, ANY, argumentsFrom(args, name === "set" ? 1 : 0));
    if (name === "push" || name === "add" || name === "set") return itself;
  }
  const items = read(flow, node, itself, ANY);
  if (ADDING_METHODS.includes(name) || REORDERING_METHODS.includes(name)) write(flow, node, itself, ANY, items);

  /** @type {(...listed: Values[]) => Values} */
  const callBack = (...listed) => call(flow, node, first, argumentAt(args, 1), { listed, spread: NOTHING });
  const results = CALLING_METHODS.includes(name) ? callBack(items, flow.primitive, itself) : NOTHING;
  if (name === "sort" || name === "toSorted") callBack(items, items);

  if (PICKING_METHODS.includes(name)) return items;
  if (COPYING_METHODS.includes(name)) return listOf(flow, node, items);
  if (TESTING_METHODS.includes(name)) return flow.primitive;
  if (ADDING_METHODS.includes(name) || REORDERING_METHODS.includes(name)) return itself;
  switch (name) {
    case "map":
      return listOf(flow, node, results);
    case "flatMap":
      return listOf(flow, node, flatten(flow, node, results));
    case "concat":
      return listOf(flow, node, union([items, flatten(flow, node, argumentsFrom(args, 0))]));
    case "keys":
      return collection.kind === "map" ? flow.primitive : listOf(flow, node, items);
    case "entries":
      return listOf(flow, node, pairOf(flow, node, items));
    case "reduce": {
      const totals = setAt(flow.heap.valueAt("list", node, "totals").fields, ANY);
      flow.heap.addAll(totals, args.listed[1] ?? items);
      flow.heap.addAll(totals, callBack(totals, items, flow.primitive, itself));
      return totals;
    }
    default:
      return callForeign(flow, node, flow.builtIn, union([itself, argumentsFrom(args, 0)]));
  }
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Values} values
 */
function flatten(flow, node, values) {
  return union([...values].map((value) => (value.kind === "list" ? read(flow, node, [value], ANY) : [value])));
}
