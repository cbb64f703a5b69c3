// The values that a program may have, and what each place in its code does with them.

/** @import { Node } from "estree" */

/** A key that the source does not spell out, which may be any key. */
export const ANY = Symbol("any key");
/** Reading this key lists the names of an object's properties, without their values. */
export const NAMES = Symbol("names");

/**
 * @typedef {string | typeof ANY | typeof NAMES} Key
 * @typedef {ReadonlySet<Value>} Values
 * @typedef {"object" | "list" | "map" | "function" | "bound function" | "class" | "built-in" | "package"} Kind
 *   A set counts as a list. The last two kinds are foreign: their code is not in the project.
 */

/** @type {Values} */
export const NOTHING = new Set();

/** @param {Iterable<Value>[]} groups */
export function union(groups) {
  return new Set(groups.flatMap((group) => [...group]));
}

/** Stands for all the objects that one place in the code makes. */
export class Value {
  /** @type {Map<Key, Set<Value>>} A foreign value has what it was given under `ANY`. */
  fields = new Map();
  /** @type {Map<Key, Set<Value>>} Getters and setters. */
  accessors = new Map();
  /** @type {Map<Key, Set<Node>>} The properties, fields and methods in the source that define each key. */
  members = new Map();
  /** @type {Set<Value>} */
  prototypes = new Set();
  /** Whether it is given to `Object.freeze` where it is made. */
  isFrozen = false;

  /**
   * @param {Kind} kind
   * @param {Node} node
   */
  constructor(kind, node) {
    this.kind = kind;
    this.node = node;
  }

  get isForeign() {
    return this.kind === "built-in" || this.kind === "package";
  }

  /** The value, its prototypes, and theirs. */
  withPrototypes() {
    /** @type {Set<Value>} */
    const chain = new Set([this]);
    for (const link of chain) link.prototypes.forEach((prototype) => chain.add(prototype));
    return chain;
  }
}

/** What one node of the syntax tree may do when it runs. */
export class Effects {
  /** @type {Map<Value, Set<Key>>} */
  reads = new Map();
  /** @type {Map<Value, Set<Key>>} */
  writes = new Map();
  /** @type {Set<Value>} The objects that it gives to a package, which may change them. */
  given = new Set();
  /** @type {Set<Node>} The project's functions that it calls. A class's body stands for the code of its fields. */
  calls = new Set();
  /** @type {Set<Node>} The project's functions that it gives to foreign code, which may call them at any time. */
  callbacks = new Set();
}

export class Heap {
  /** @type {Map<Node, Effects>} */
  effects = new Map();
  /** Set whenever a set of values grows. */
  hasGrown = false;
  /** @type {Map<Node, Map<string, Value>>} */
  #values = new Map();

  /**
   * The one value of this kind that a node makes.
   *
   * @param {Kind} kind
   * @param {Node} node
   * @param {string} label Tells apart several values of one kind and node.
   */
  valueAt(kind, node, label = "") {
    const values = this.#values.get(node) ?? /** @type {Map<string, Value>} */ (new Map());
    const value = values.get(kind + label) ?? new Value(kind, node);
    this.#values.set(node, values.set(kind + label, value));
    return value;
  }

  /** @param {Node} node */
  effectsAt(node) {
    const effects = this.effects.get(node) ?? new Effects();
    this.effects.set(node, effects);
    return effects;
  }

  /**
   * @template T
   * @param {Set<T>} set
   * @param {Iterable<T>} items
   */
  addAll(set, items) {
    const sizeBefore = set.size;
    for (const item of items) set.add(item);
    if (set.size > sizeBefore) this.hasGrown = true;
  }

  /**
   * @param {Value} object
   * @param {Key} key
   * @param {Iterable<Value>} values
   */
  store(object, key, values) {
    this.addAll(setAt(object.fields, key), values);
  }
}

/**
 * The set under a key of a map, which is made if it is missing.
 *
 * @template K, T
 * @param {Map<K, Set<T>>} map
 * @param {K} key
 */
export function setAt(map, key) {
  const set = map.get(key) ?? new Set();
  map.set(key, set);
  return set;
}

/**
 * What a map has under all the keys that may be this one.
 *
 * @template T
 * @param {Map<Key, Set<T>>} map
 * @param {Key} key
 * @returns {T[]}
 */
export function lookUp(map, key) {
  if (key === NAMES) return [];
  const sets = key === ANY ? [...map.values()] : [map.get(key), map.get(ANY)];
  return sets.flatMap((set) => [...(set ?? [])]);
}

/**
 * The values, and all that they hold at any depth.
 *
 * @param {Iterable<Value>} values
 */
export function reachableFrom(values) {
  const found = new Set(values);
  for (const value of found) {
    for (const held of [...value.fields.values(), ...value.accessors.values(), value.prototypes]) {
      held.forEach((one) => found.add(one));
    }
  }
  return found;
}
