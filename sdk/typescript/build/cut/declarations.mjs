// Finds the calls that declare steps and workflows, and the code that makes those calls.

/** @import { Node, SimpleCallExpression as Call } from "estree" */
/** @import { Syntax } from "./syntax.mjs" */

import { sdkName } from "./imports.mjs";
import { contains, descendants, isClass, isFunction, keyOf } from "./syntax.mjs";

/** @typedef {"workflow" | "handler" | "hosted step" | "native step"} Kind A state counts as a handler. */

const WORKFLOWS = ["workflow", "actor", "decider", "graph", "pipeline"];
const STEPS = ["step", "callback"];
export const HANDLER_METHODS = ["state", "update", "query"];

export class Declarations {
  /** @type {Map<Node, Kind>} By call. */
  kinds = new Map();
  #syntax;

  /**
   * @param {Syntax} syntax
   * @param {boolean} nativeByDefault
   */
  constructor(syntax, nativeByDefault) {
    this.#syntax = syntax;
    const calls = syntax.nodes.filter((node) => node.type === "CallExpression");
    for (const call of calls) {
      const kind = this.#kindOf(call, nativeByDefault);
      if (kind) this.kinds.set(call, kind);
    }
    const declaring = calls.filter((call) => this.kinds.has(call) && this.#surelyDeclares(call));
    /** The nodes that declare something, themselves or through a factory. */
    this.declaring = this.#enclosing(declaring);
    /** The nodes that hand values to native steps through a parameter or a loop, which hides where the values go. */
    this.supplying = this.#enclosing(declaring.filter((call) => this.#usesOuterValues(call)));
  }

  /**
   * @param {Call} call
   * @param {boolean} nativeByDefault
   * @returns {Kind | undefined}
   */
  #kindOf(call, nativeByDefault) {
    const name = sdkName(this.#syntax, call.callee);
    if (name !== undefined && STEPS.includes(name)) {
      const options = call.arguments.length === 3 ? call.arguments[1] : undefined;
      const isNative = (options && this.#nativeOption(options)) ?? nativeByDefault;
      return isNative ? "native step" : "hosted step";
    }
    if (name !== undefined && WORKFLOWS.includes(name)) return "workflow";
    return HANDLER_METHODS.includes(keyOf(call.callee) ?? "") && call.arguments.length >= 2 ? "handler" : undefined;
  }

  /**
   * The option's value, if the source spells it out. Otherwise the component checks the guess when it loads.
   *
   * @param {Node} expression
   * @returns {boolean | undefined}
   */
  #nativeOption(expression) {
    const options = this.#syntax.valueOf(expression);
    if (options.type !== "ObjectExpression") return undefined;
    for (const property of options.properties.toReversed()) {
      if (property.type === "SpreadElement") {
        const spread = this.#nativeOption(property.argument);
        if (spread !== undefined) return spread;
      } else if (keyOf(property) === "native") {
        const value = this.#syntax.valueOf(property.value);
        return value.type === "Literal" ? value.value === true : undefined;
      }
    }
    return undefined;
  }

  /**
   * `pool.query(…)` looks like a handler. A call on a named workflow is found as a change to that workflow, so only
   * one on a parameter, with a function at its end, has to be assumed to declare a handler. A driver's callback takes an error
   * and a result, and SQL has spaces in it.
   *
   * @param {Call} call
   */
  #surelyDeclares(call) {
    if (this.kinds.get(call) !== "handler") return true;
    const isParameter = this.#syntax.rootOf(call.callee)?.defs[0]?.type === "Parameter";
    const values = call.arguments.map((argument) => this.#syntax.valueOf(argument));
    const [name, body] = [values[0], values.at(-1)];
    if (!isParameter || !body || !isFunction(body)) return false;
    const isSql = name?.type === "Literal" && /\s/.test(String(name.value));
    return !isSql && body.params[1]?.type !== "Identifier";
  }

  /**
   * Whether a native step's function uses `this`, a parameter, or a variable of a loop or block around it.
   *
   * @param {Call} call
   */
  #usesOuterValues(call) {
    const body = call.arguments.at(-1);
    if (this.kinds.get(call) !== "native step" || !body) return false;
    return [...descendants(body)].some((node) => {
      if (node.type === "ThisExpression") return true;
      const definition = this.#syntax.variableAt(node)?.defs[0];
      if (!definition || contains(body, definition.name)) return false;
      const statement = definition.type === "FunctionName" ? definition.node : definition.parent;
      return !statement || this.#syntax.parentOf(statement) !== this.#syntax.program;
    });
  }

  /**
   * The ancestors of these nodes. Where one is a factory, also the ancestors of each use of that factory.
   *
   * @param {Node[]} starts
   */
  #enclosing(starts) {
    /** @type {Set<Node>} */
    const found = new Set();
    const pending = new Set(starts);
    for (const start of pending) {
      let isDeferred = false;
      for (const node of this.#syntax.ancestors(start)) {
        found.add(node);
        isDeferred ||= isFunction(node) || (node.type === "PropertyDefinition" && !node.static);
        for (const use of this.#factoryUses(node, isDeferred)) {
          if (!this.#isInBody(use)) pending.add(use);
        }
      }
    }
    return found;
  }

  /**
   * Whether a node is in the function of a workflow or step, which runs after all has been declared.
   *
   * @param {Node} node
   */
  #isInBody(node) {
    return [...this.#syntax.ancestors(node)].some(
      (outer) => isFunction(outer) && this.kinds.has(this.#syntax.parentOf(outer)),
    );
  }

  /**
   * @param {Node} node
   * @param {boolean} isDeferred Whether the declaration in it waits for a call.
   */
  #factoryUses(node, isDeferred) {
    const references = this.#syntax.holderOf(node)?.references.filter((reference) => !reference.init) ?? [];
    const uses = references.map((reference) => /** @type {Node} */ (reference.identifier));
    if (isFunction(node) || (isDeferred && (isClass(node) || node.type === "ObjectExpression"))) return uses;
    if (node.type !== "CallExpression" || this.kinds.has(node)) return [];
    // A factory may return another factory. Only a call at the top level tells that from a step or workflow.
    return uses.filter((use) => {
      const parent = this.#syntax.parentOf(use);
      return parent.type === "CallExpression" && parent.callee === use && !this.#syntax.isInFunction(use);
    });
  }
}
