// Divides the module into pieces: the parts that can be kept or removed on their own.

/** @import { Node } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Planned } from "./plan.mjs" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { loadedBy, sourceOf } from "./imports.mjs";
import { needOf } from "./needs.mjs";
import { Plan } from "./plan.mjs";
import { childrenOf, contains } from "./syntax.mjs";

/**
 * @typedef {"program" | "import" | "statement" | "argument" | "function" | "made function"} Structure
 *   A made function is a call that gives a function, such as `save.bind(null, pool)`.
 * @typedef {"property" | "field" | "binding"} Member A binding is one name of `const { a, b } = object`.
 * @typedef {"workflow code" | "hosted body" | "native body"} Role What a declaration does with an argument.
 *
 * @typedef {object} Piece
 * @property {Structure | Member | Role} kind
 * @property {Node} node
 * @property {Piece | undefined} parent
 * @property {Piece[]} children
 * @property {Use[]} uses The variables that its own code uses, without the code of its children.
 * @property {Need[]} needs What its own code needs, likewise.
 * @property {Variable[]} fills The parameters that an argument gives a value.
 * @property {string} [key] The name of a property or field.
 *
 * @typedef {object} Use
 * @property {Variable} variable
 * @property {Node} node
 */

/** The kinds of pieces that may change something while the project loads. */
export const LOADING_KINDS = ["statement", "property", "field", "argument", "made function"];

export class Pieces {
  /** @type {Piece[]} Parents first. */
  all = [];
  /** @type {Map<Node, Piece>} The innermost piece around each node. */
  #owners = new Map();
  /** @type {Map<Variable, Piece[]>} */
  #fillers = new Map();
  #syntax;
  #plan;

  /**
   * @param {Syntax} syntax
   * @param {Declarations} declarations
   */
  constructor(syntax, declarations) {
    this.#syntax = syntax;
    this.#plan = new Plan(syntax, declarations);
    this.program = this.#add({ kind: "program" }, syntax.program, undefined);
    this.#visit(syntax.program, this.program);
  }

  /** @param {Node} node */
  around(node) {
    return this.#owners.get(node) ?? this.program;
  }

  /**
   * The pieces that give a use its value, apart from those around the use itself.
   *
   * @param {Use} use
   */
  definitions({ variable, node }) {
    const declared = variable.defs.map(({ type, name }) => {
      const piece = this.around(name);
      // A function's name belongs to the statement that declares it.
      return type === "FunctionName" && piece.parent ? piece.parent : piece;
    });
    const fillers = this.#fillers.get(variable) ?? [];
    return [...declared, ...fillers].filter((piece) => !contains(piece.node, node));
  }

  /**
   * @param {Planned} planned
   * @param {Node} node
   * @param {Piece | undefined} parent
   */
  #add(planned, node, parent) {
    /** @type {Piece} */
    const piece = { node, parent, children: [], uses: [], needs: [], fills: [], ...planned };
    parent?.children.push(piece);
    this.all.push(piece);
    for (const variable of piece.fills) this.#fillers.set(variable, [...(this.#fillers.get(variable) ?? []), piece]);
    return piece;
  }

  /**
   * @param {Node} node
   * @param {Piece} outer
   */
  #visit(node, outer) {
    let piece = outer;
    for (const planned of this.#plan.piecesAt(node)) piece = this.#add(planned, node, piece);
    this.#owners.set(node, piece);

    const need = needOf(this.#syntax, node);
    if (need) piece.needs.push(need);
    if (loadedBy(node) !== undefined) return;
    const variable = this.#syntax.variableAt(node);
    if (variable && sourceOf(variable) !== "reprise") piece.uses.push({ variable, node });
    for (const child of childrenOf(node)) this.#visit(child, piece);
  }
}
