// Reads and writes of properties, and what happens to a value that is given to foreign code.

/** @import { Node } from "estree" */
/** @import { Key, Value, Values } from "./heap.mjs" */
/** @import { Flow } from "./index.mjs" */

import { callFunction, enter } from "./calls.mjs";
import { ANY, lookUp, NAMES, NOTHING, reachableFrom, setAt, union } from "./heap.mjs";

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Iterable<Value>} objects
 * @param {Key} key
 * @returns {Values}
 */
export function read(flow, node, objects, key) {
  /** @type {Iterable<Value>[]} */
  const found = [];
  for (const object of objects) {
    const isLength = key === "length" && object.kind === "list";
    if (isLength) found.push(flow.primitive);
    for (const link of object.withPrototypes()) {
      if (link.isForeign) {
        found.push([link]);
        continue;
      }
      setAt(flow.heap.effectsAt(node).reads, link).add(isLength ? NAMES : key);
      if (!isLength) found.push(lookUp(link.fields, key));
      for (const getter of lookUp(link.accessors, key)) {
        found.push(callFunction(flow, node, getter, new Set([object]), { listed: [], spread: NOTHING }));
      }
    }
  }
  return union(found);
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Iterable<Value>} objects
 * @param {Key} key
 * @param {Values} values
 */
export function write(flow, node, objects, key, values) {
  const { writes } = flow.heap.effectsAt(node);
  for (const object of objects) {
    if (object.isForeign) {
      // It may be any of the objects that the foreign code was given.
      for (const held of reachableFrom([object])) setAt(writes, held).add(ANY);
      escape(flow, node, values);
      continue;
    }
    setAt(writes, object).add(key);
    flow.heap.store(object, key, values);
    for (const setter of [...object.withPrototypes()].flatMap((link) => lookUp(link.accessors, key))) {
      callFunction(flow, node, setter, new Set([object]), { listed: [values], spread: NOTHING });
    }
  }
}

/**
 * Gives values to code that the build cannot follow. That code may read all that they hold, and call their functions.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Iterable<Value>} values
 * @param {Values} passed What the foreign code passes to those functions.
 */
export function escape(flow, node, values, passed = flow.primitive) {
  for (const value of reachableFrom(values)) {
    if (value.isForeign) continue;
    const { reads, callbacks } = flow.heap.effectsAt(node);
    setAt(reads, value).add(ANY);
    if (value.kind !== "function") continue;
    callbacks.add(value.node);
    flow.heap.addAll(flow.escaped, [value.node]);
    enter(flow, value, passed, { listed: [], spread: passed });
  }
}

/**
 * What a loop over the values gives.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Iterable<Value>} values
 * @returns {Values}
 */
export function iterate(flow, node, values) {
  const items = [...values].map((value) => {
    if (value.isForeign || value.kind === "list") return read(flow, node, [value], ANY);
    if (value.kind === "map") return pairOf(flow, node, read(flow, node, [value], ANY));
    // Its own iterator may give anything that it holds.
    const item = flow.heap.valueAt("built-in", node, "item");
    flow.heap.store(item, ANY, [value]);
    escape(flow, node, [value]);
    return [item];
  });
  return union(items);
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Values} items
 * @returns {Values}
 */
export function listOf(flow, node, items) {
  const list = flow.heap.valueAt("list", node);
  flow.heap.store(list, ANY, items);
  return new Set([list]);
}

/**
 * An entry `[key, value]`.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Values} values
 * @returns {Values}
 */
export function pairOf(flow, node, values) {
  const pair = flow.heap.valueAt("list", node, "pair");
  flow.heap.store(pair, "0", flow.primitive);
  flow.heap.store(pair, "1", values);
  return new Set([pair]);
}

/**
 * Copies properties, as a spread does.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Values} sources
 * @param {Value} target
 * @param {Key[]} except
 */
export function copyInto(flow, node, sources, target, except = []) {
  for (const source of sources) {
    read(flow, node, [source], NAMES);
    const keys = new Set([...source.fields.keys(), ...source.accessors.keys(), ...source.members.keys()]);
    if (source.isForeign) keys.add(ANY);
    // The fields of an instance are kept with its prototype.
    for (const [key, members] of [...source.withPrototypes()].flatMap((link) => [...link.members])) {
      if ([...members].some(({ type }) => type === "PropertyDefinition")) keys.add(key);
    }
    for (const key of keys) {
      if (!except.includes(key)) flow.heap.store(target, key, read(flow, node, [source], key));
    }
  }
}
