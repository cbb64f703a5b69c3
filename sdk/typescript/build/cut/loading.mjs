// Tells the code that runs only while the project loads. Only there may a member be removed because nothing reads it:
// in code that a workflow runs, working out a member's value may start a step.

/** @import { Node } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Syntax } from "./syntax.mjs" */

import { isClass, isFunction } from "./syntax.mjs";

export class Loading {
  /** @type {Map<Node, boolean>} */
  #known = new Map();
  #syntax;
  #declarations;

  /**
   * @param {Syntax} syntax
   * @param {Declarations} declarations
   */
  constructor(syntax, declarations) {
    this.#syntax = syntax;
    this.#declarations = declarations;
  }

  /**
   * Whether a node runs only while the project loads.
   *
   * @param {Node} node
   * @returns {boolean}
   */
  includes(node) {
    for (const outer of this.#syntax.ancestors(this.#syntax.parentOf(node))) {
      const parent = this.#syntax.parentOf(outer);
      if (outer.type === "PropertyDefinition" && !outer.static) return this.onlyCalls(this.#syntax.parentOf(parent));
      if (!isFunction(outer)) continue;
      const isConstructor = parent.type === "MethodDefinition" && parent.kind === "constructor";
      return this.onlyCalls(isConstructor ? this.#syntax.parentOf(this.#syntax.parentOf(parent)) : outer);
    }
    return true;
  }

  /**
   * Whether a function is called, or a class constructed, only while the project loads.
   *
   * @param {Node} callee
   */
  onlyCalls(callee) {
    if (!this.#known.has(callee)) {
      // Stored first, which ends recursion.
      this.#known.set(callee, false);
      const references = this.#syntax.holderOf(callee)?.references.filter(({ init }) => !init);
      const uses = references?.map(({ identifier }) => /** @type {Node} */ (identifier)) ?? [callee];
      const isFactory = this.#declarations.declaring.has(callee);
      this.#known.set(callee, isFactory || uses.every((use) => this.#isUsedWhileLoading(use, callee)));
    }
    return this.#known.get(callee) === true;
  }

  /**
   * @param {Node} use
   * @param {Node} callee
   */
  #isUsedWhileLoading(use, callee) {
    const parent = this.#syntax.parentOf(use);
    // Reading a static member, or `instanceof`, constructs nothing.
    if (isClass(callee) && ["MemberExpression", "BinaryExpression"].includes(parent.type)) return true;
    const isCall = parent.type === "CallExpression" || parent.type === "NewExpression";
    return isCall && parent.callee === use && this.includes(use);
  }
}
