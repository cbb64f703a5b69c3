// Marks the pieces that the component needs, and remembers why.

/** @import { Node } from "estree" */
/** @import { Analysis } from "./analysis.mjs" */
/** @import { Link } from "./links.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Piece, Use } from "./pieces.mjs" */

import { isCalledHere } from "./changes.mjs";
import { constantValue, isFunction } from "./syntax.mjs";

/** The piece runs while the project loads, but the functions that it holds may be meant only for native steps. */
const LOADING = 1;
/** A step in WebAssembly needs the piece. */
const HOSTED = 2;
const WORKFLOW = 3;

/**
 * @typedef {object} Mark
 * @property {Piece} piece
 * @property {number} level
 * @property {Mark} [from]
 * @property {Use} [use] The use in `from` that needs the piece.
 * @property {Link} [link] How `from` needs the piece, if not by the name of a variable.
 * @property {boolean} [isChange] Whether the piece changes the variable, rather than declares it.
 *
 * @typedef {{ need: Need, mark: Mark }} Violation
 */

export class Reach {
  /** @type {Map<Piece, Mark>} */
  marks = new Map();
  /** @type {Map<Node, Violation>} What the marked pieces need and the component does not have. */
  violations = new Map();
  /** @type {Mark[]} In order, so that each chain is a shortest one. */
  #queue = [];
  /** @type {Map<Piece, Mark[]>} Marks that take effect once the piece around them is marked, by that piece. */
  #waiting = new Map();
  #analysis;

  /** @param {Analysis} analysis */
  constructor(analysis) {
    this.#analysis = analysis;
    this.#mark({ piece: analysis.pieces.program, level: WORKFLOW });
    for (const mark of this.#queue) this.#follow(mark);
  }

  /** @param {Mark} mark */
  #mark(mark) {
    const { piece, level } = mark;
    if (piece.kind === "native body" || (this.marks.get(piece)?.level ?? 0) >= level) return;
    if (piece.parent && !this.marks.has(piece.parent)) {
      // An argument matters only if its call is needed, a member only if its object is,
      // and a change inside a function only if the function is.
      const isPart = piece.kind === "argument" || (mark.link !== undefined && !mark.isChange);
      if ((isPart && !this.#isRoot(piece)) || (mark.isChange && this.#analysis.syntax.isInFunction(piece.node))) {
        this.#waiting.set(piece.parent, [...(this.#waiting.get(piece.parent) ?? []), mark]);
        return;
      }
      this.#mark({ ...mark, piece: piece.parent });
    }
    this.marks.set(piece, mark);
    this.#queue.push(mark);
  }

  /** @param {Mark} mark */
  #follow(mark) {
    const { piece } = mark;
    for (const need of piece.needs) {
      if (this.#isViolation(need, mark) && !this.violations.has(need.node))
        this.violations.set(need.node, { need, mark });
    }
    for (const child of piece.children)
      this.#mark({ piece: child, level: this.#levelOfChild(mark, child), from: mark });
    for (const use of piece.uses) this.#followUse(mark, use);
    for (const link of this.#analysis.links.from(piece)) this.#followLink(mark, link);
    this.#waiting.get(piece)?.forEach((waiting) => this.#mark(waiting));

    // Nothing has to use a workflow for its handlers to be needed.
    if (piece.kind === "statement" && this.#isRoot(piece)) {
      for (const variable of this.#analysis.syntax.declaredBy(piece.node)) {
        this.#markChangers(mark, { variable, node: piece.node }, this.#levelIn(mark));
      }
    }
  }

  /**
   * @param {Mark} mark
   * @param {Use} use
   */
  #followUse(mark, use) {
    const { syntax, declarations, pieces } = this.#analysis;
    const value = constantValue(use.variable);
    const isFactory = value !== undefined && isFunction(value) && declarations.supplying.has(value);
    const level = isFactory ? mark.level : this.#levelIn(mark);
    for (const piece of pieces.definitions(use)) this.#mark({ piece, level, from: mark, use });
    if (value && isFunction(value) && isCalledHere(syntax, use.node)) {
      this.#mark({ piece: pieces.around(value), level, from: mark, use });
    }
    this.#markChangers(mark, use, level);
  }

  /**
   * @param {Mark} mark
   * @param {Link} link
   */
  #followLink(mark, link) {
    const level = this.#levelIn(mark);
    const isMethod = link.kind === "read" && link.piece.kind === "function";
    // While loading, a function that is only handed on may be on its way to a native step.
    if (level === LOADING && (link.kind === "callback" || isMethod)) return;
    const isChange = link.kind === "write" || link.kind === "package";
    this.#mark({ piece: link.piece, level, from: mark, link, isChange });
    if (link.kind !== "call" && link.kind !== "callback") return;

    // What made the function has to run too.
    for (const maker of this.#analysis.links.makersOf(link.piece)) {
      this.#mark({ piece: maker, level, from: mark, link });
    }
  }

  /**
   * @param {Mark} mark
   * @param {Use} use
   * @param {number} level
   */
  #markChangers(mark, use, level) {
    // Using `process` is an error already, and what else sets its variables would only repeat that.
    if (mark.piece.needs.some((need) => need.node === use.node)) return;
    for (const piece of this.#analysis.changes.changersOf(use.variable)) {
      this.#mark({ piece, level, from: mark, use, isChange: true });
    }
  }

  /**
   * Zero if the child is needed only when something uses it.
   *
   * @param {Mark} mark
   * @param {Piece} child
   */
  #levelOfChild(mark, child) {
    const { syntax, declarations } = this.#analysis;
    if (child.kind === "workflow code") return WORKFLOW;
    if (child.kind === "hosted body") return HOSTED;
    const level = this.#levelIn(mark);
    if (child.kind === "made function") return level > LOADING || this.#isRoot(child) ? level : 0;
    if (child.kind !== "function") return this.#isRoot(child) ? mark.level : 0;
    if (declarations.declaring.has(child.node)) return mark.level;

    const parent = syntax.parentOf(child.node);
    if (parent.type === "MethodDefinition" && parent.kind === "constructor") return mark.level;
    if (parent.type === "MethodDefinition" && !parent.computed) return 0;
    return level > LOADING || isCalledHere(syntax, child.node) ? level : 0;
  }

  /**
   * The level of what a piece uses. Code that supplies values to native steps is needed only for loading.
   *
   * @param {Mark} mark
   */
  #levelIn({ piece, level }) {
    const isRole = piece.kind === "workflow code" || piece.kind === "hosted body";
    return !isRole && this.#analysis.declarations.supplying.has(piece.node) ? LOADING : level;
  }

  /**
   * Whether a piece has to run whenever the code around it does.
   *
   * @param {Piece} piece
   */
  #isRoot(piece) {
    const { syntax, declarations, changes } = this.#analysis;
    if (changes.escaping.has(piece) || changes.patching.has(piece)) return true;
    const holdsOnlyFunction =
      piece.kind === "statement" && piece.children.some(({ node }) => isFunction(node) && syntax.holderOf(node));
    return declarations.declaring.has(piece.node) && !(holdsOnlyFunction && isDeclaration(piece.node));
  }

  /**
   * @param {Need} need
   * @param {Mark} mark
   */
  #isViolation({ kind, node }, { level }) {
    if (kind === "env helper") return level !== HOSTED || !this.#analysis.syntax.isInFunction(node);
    return kind === "environment" || kind === "node";
  }
}

/** @param {Node} node */
function isDeclaration(node) {
  return ["FunctionDeclaration", "VariableDeclaration", "VariableDeclarator"].includes(node.type);
}
