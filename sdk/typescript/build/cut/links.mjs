// Finds the pieces that a piece needs through objects and not by name: the members that it reads, the functions that it
// calls, and the statements that write what it reads.

/** @import { Node } from "estree" */
/** @import { Flow } from "./flow/index.mjs" */
/** @import { Key, Value } from "./flow/heap.mjs" */
/** @import { Piece, Pieces } from "./pieces.mjs" */

import { ANY, lookUp, NAMES, reachableFrom, setAt } from "./flow/heap.mjs";
import { LOADING_KINDS } from "./pieces.mjs";
import { childrenOf, contains, isFunction } from "./syntax.mjs";

/**
 * @typedef {object} Link
 * @property {"read" | "call" | "callback" | "write" | "package"} kind With the last, the piece gives the object to one.
 * @property {Piece} piece What is needed.
 * @property {Node} node The code that needs it.
 *
 * @typedef {{ piece: Piece, key: Key, kind: "write" | "package" }} Writer
 */

export class Links {
  /** @type {Map<Piece, Link[]>} */
  #links = new Map();
  /** @type {Map<Value, Set<Writer>>} */
  #writers = new Map();
  /** @type {Map<Node, Node[]>} */
  #ownNodes = new Map();
  /** @type {Map<Piece, Set<Piece>>} */
  #makers = new Map();
  #flow;
  #pieces;

  /**
   * @param {Flow} flow
   * @param {Pieces} pieces
   */
  constructor(flow, pieces) {
    this.#flow = flow;
    this.#pieces = pieces;
    for (const piece of pieces.all) {
      if (LOADING_KINDS.includes(piece.kind) && !isFunction(piece.node)) this.#noteWrites(piece);
    }
    for (const maker of pieces.all.filter(({ kind }) => kind === "made function")) {
      for (const made of flow.evaluate(maker.node)) {
        const targets = made.kind === "bound function" ? lookUp(made.fields, "target") : [made];
        for (const { node } of targets) setAt(this.#makers, pieces.around(node)).add(maker);
      }
    }
    for (const node of flow.heap.effects.keys()) {
      const piece = pieces.around(node);
      const links = this.#links.get(piece) ?? [];
      this.#links.set(piece, links);
      for (const link of this.#linksAt(node)) if (!contains(link.piece.node, node)) links.push(link);
    }
  }

  /** @param {Piece} piece */
  from(piece) {
    return this.#links.get(piece) ?? [];
  }

  /**
   * The calls that give this function, or bind it.
   *
   * @param {Piece} piece
   * @returns {Iterable<Piece>}
   */
  makersOf(piece) {
    return this.#makers.get(piece) ?? [];
  }

  /**
   * @param {Node} node
   * @returns {Generator<Link>}
   */
  *#linksAt(node) {
    const { reads, calls, callbacks } = this.#flow.heap.effectsAt(node);
    for (const [object, keys] of reads) {
      for (const member of [...keys].flatMap((key) => lookUp(object.members, key))) {
        const piece = this.#pieces.around(member);
        // A parameter that takes its argument apart needs a property only if the function uses it.
        if (piece.kind === "argument") continue;
        if (piece.node === member || piece.kind === "field") yield { kind: "read", piece, node };
      }
      for (const { piece, key, kind } of this.#writers.get(object) ?? []) {
        if (key === ANY || keys.has(key) || keys.has(ANY) || keys.has(NAMES)) yield { kind, piece, node };
      }
    }
    for (const called of calls) {
      if (isFunction(called)) yield { kind: "call", piece: this.#pieces.around(called), node };
    }
    for (const callback of callbacks) yield { kind: "callback", piece: this.#pieces.around(callback), node };
  }

  /** @param {Piece} piece */
  #noteWrites(piece) {
    const { effects } = this.#flow.heap;
    const withCallbacks = this.#codeRunBy(piece.node, ["calls", "callbacks"]);
    /** @type {[Value, Writer][]} */
    const found = [];
    for (const node of withCallbacks.flatMap((root) => this.#nodesOf(root))) {
      for (const [object, keys] of effects.get(node)?.writes ?? []) {
        for (const key of keys) found.push([object, { piece, key, kind: "write" }]);
      }
    }
    // What a callback gives to a package, as a web handler does with its reply, is not given while the project loads.
    for (const node of this.#codeRunBy(piece.node, ["calls"]).flatMap((root) => this.#nodesOf(root))) {
      for (const object of effects.get(node)?.given ?? []) {
        const isData = ["object", "list", "map"].includes(object.kind);
        if (isData && !object.isFrozen) found.push([object, { piece, key: ANY, kind: "package" }]);
      }
    }
    if (found.length === 0) return;

    // The flow mixes up the arguments of all calls of a function, but this piece can only change what it can get at.
    const accessible = this.#accessibleFrom(withCallbacks);
    for (const [object, writer] of found) if (accessible.has(object)) setAt(this.#writers, object).add(writer);
  }

  /**
   * A node, and the functions that may run because of it.
   *
   * @param {Node} start
   * @param {("calls" | "callbacks")[]} ways
   */
  #codeRunBy(start, ways) {
    const roots = new Set([start]);
    for (const root of roots) {
      for (const node of this.#nodesOf(root)) {
        const effects = this.#flow.heap.effects.get(node);
        for (const way of ways) effects?.[way].forEach((called) => roots.add(called));
      }
    }
    return [...roots];
  }

  /**
   * The objects that some code can get at through the variables around it.
   *
   * @param {Node[]} roots
   */
  #accessibleFrom(roots) {
    const flow = this.#flow;
    /** @type {Set<Set<Value>>} */
    const named = new Set();
    for (const root of roots) {
      for (const node of this.#nodesOf(root)) {
        const variable = flow.syntax.variableAt(node);
        const isOuter = variable && !variable.defs.some(({ name }) => contains(root, name));
        if (isOuter) named.add(flow.valuesOf(variable));
        const owner = node.type === "ThisExpression" ? flow.ownerOfThis(node) : undefined;
        if (owner && !roots.includes(owner)) named.add(flow.receiversOf(owner));
      }
    }
    return reachableFrom([...named].flatMap((values) => [...values]));
  }

  /**
   * The nodes that run when this one does, apart from calls. The function of a workflow or a step runs only later.
   *
   * @param {Node} root
   */
  #nodesOf(root) {
    let nodes = this.#ownNodes.get(root);
    if (nodes) return nodes;
    nodes = [root];
    for (const node of nodes) {
      if (this.#flow.declarations.kinds.has(node) && this.#flow.declarations.declaring.has(node)) continue;
      for (const child of childrenOf(node)) if (!isFunction(child)) nodes.push(child);
    }
    this.#ownNodes.set(root, nodes);
    return nodes;
  }
}
