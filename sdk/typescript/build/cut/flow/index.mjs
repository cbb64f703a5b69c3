// Follows objects and functions through the program, to learn what each expression may read, write and call.
//
// This is a points-to analysis. It ignores the order of statements and does not tell one call of a function from
// another. It goes over the code again and again, until no set of values grows. The functions of native steps are not
// followed, because the component never runs them.

/** @import { Node } from "estree" */
/** @import { Joined } from "../../join.mjs" */
/** @import { Declarations } from "../declarations.mjs" */
/** @import { Syntax, Variable } from "../syntax.mjs" */
/** @import { Value, Values } from "./heap.mjs" */

import { loadedBy, sourceOf } from "../imports.mjs";
import { childrenOf, isClass, isFunction } from "../syntax.mjs";
import { evaluateCall } from "./call-sites.mjs";
import { call } from "./calls.mjs";
import { Heap, NAMES, NOTHING, setAt, union } from "./heap.mjs";
import { makeClass, makeFunction, makeList, makeObject } from "./literals.mjs";
import { escape, iterate, read, write } from "./objects.mjs";
import { assign, evaluateKey } from "./patterns.mjs";

/** These packages are known never to change their arguments. */
const READ_ONLY_PACKAGES = /^(zod|valibot)(\/|$)/;
const TESTING_OPERATORS = ["===", "!==", "==", "!=", "instanceof", "!", "typeof", "void"];

export class Flow {
  heap = new Heap();
  /** @type {Set<Node>} The functions that may run. */
  called = new Set();
  /** @type {Set<Node>} The functions that foreign code may call, and whose results it then gets. */
  escaped = new Set();
  /** @type {Map<Variable, Set<Value>>} */
  #variables = new Map();
  /** @type {Map<Node, Set<Value>>} */
  #receivers = new Map();
  /** @type {Map<Node, Set<Value>>} */
  #results = new Map();
  #joined;

  /**
   * @param {Syntax} syntax
   * @param {Declarations} declarations
   * @param {Joined} joined
   */
  constructor(syntax, declarations, joined) {
    this.syntax = syntax;
    this.declarations = declarations;
    this.#joined = joined;
    /** Stands for the globals, the SDK, and the modules of Node.js. */
    this.builtIn = this.heap.valueAt("built-in", syntax.program);
    /** @type {Values} Text, numbers and other values that hold nothing of the project's. */
    this.primitive = new Set([this.builtIn]);
    do {
      this.heap.hasGrown = false;
      this.evaluate(syntax.program);
      for (const called of this.called) this.#evaluateBody(called);
    } while (this.heap.hasGrown);
  }

  /** @param {Variable} variable */
  valuesOf(variable) {
    return setAt(this.#variables, variable);
  }

  /**
   * The values of `this`.
   *
   * @param {Node} owner A function, a class for its static members, or a class's body for its fields.
   */
  receiversOf(owner) {
    return setAt(this.#receivers, owner);
  }

  /** @param {Node} callee */
  resultsOf(callee) {
    return setAt(this.#results, callee);
  }

  /**
   * The node that gives `this` its value here.
   *
   * @param {Node} node
   */
  ownerOfThis(node) {
    for (const outer of this.syntax.ancestors(node)) {
      if (isFunction(outer) && outer.type !== "ArrowFunctionExpression") return outer;
      if (outer.type !== "PropertyDefinition" && outer.type !== "StaticBlock") continue;
      const body = this.syntax.parentOf(outer);
      return outer.type === "StaticBlock" || outer.static ? this.syntax.parentOf(body) : body;
    }
    return this.syntax.program;
  }

  /**
   * What the class around a node extends.
   *
   * @param {Node} node
   */
  basesAround(node) {
    const around = [...this.syntax.ancestors(node)].find(isClass);
    return around ? this.heap.valueAt("class", around).prototypes : NOTHING;
  }

  /**
   * @param {string} source
   * @returns {Values}
   */
  moduleAt(source) {
    const kind = this.#joined.externals.get(source)?.kind;
    if (kind === undefined || kind === "node") return this.primitive;
    if (READ_ONLY_PACKAGES.test(this.#joined.specifierOf(source))) return this.primitive;
    return new Set([this.heap.valueAt("package", this.syntax.program)]);
  }

  /**
   * Follows a statement or an expression, and gives the values that it may have.
   *
   * @param {Node} node
   * @returns {Values}
   */
  evaluate(node) {
    const variable = this.syntax.variableAt(node);
    if (variable) return this.#evaluateVariable(node, variable);
    if (isFunction(node)) return new Set([makeFunction(this, node)]);
    switch (node.type) {
      case "ClassDeclaration":
      case "ClassExpression":
        return new Set([makeClass(this, node)]);
      case "ObjectExpression":
        return new Set([makeObject(this, node)]);
      case "ArrayExpression":
        return new Set([makeList(this, node)]);
      case "Literal":
        return node.value === null ? NOTHING : this.primitive;
      case "ThisExpression":
      case "Super":
        return this.receiversOf(this.ownerOfThis(node));
      case "MemberExpression":
        return read(this, node, this.evaluate(node.object), evaluateKey(this, node));
      case "CallExpression":
      case "NewExpression":
        return evaluateCall(this, node);
      case "ImportExpression":
        return this.moduleAt(loadedBy(node) ?? "");
      case "TaggedTemplateExpression": {
        const listed = [this.primitive, ...node.quasi.expressions.map((inner) => this.evaluate(inner))];
        const receivers = node.tag.type === "MemberExpression" ? this.evaluate(node.tag.object) : NOTHING;
        return call(this, node, this.evaluate(node.tag), receivers, { listed, spread: NOTHING });
      }
      case "AwaitExpression": {
        const values = this.evaluate(node.argument);
        const thenables = [...values].filter((value) => [...value.withPrototypes()].some(hasThen));
        escape(this, node, thenables);
        return values;
      }
      case "AssignmentExpression": {
        const values = this.evaluate(node.right);
        assign(this, node.left, values);
        return node.operator === "=" ? values : union([values, this.evaluate(node.left)]);
      }
      case "ConditionalExpression":
        this.evaluate(node.test);
        return union([this.evaluate(node.consequent), this.evaluate(node.alternate)]);
      case "SequenceExpression":
        return node.expressions.map((inner) => this.evaluate(inner)).at(-1) ?? NOTHING;
      case "LogicalExpression":
      case "ChainExpression":
        return union(childrenOf(node).map((child) => this.evaluate(child)));
      default:
        this.#evaluateEffects(node);
        return this.primitive;
    }
  }

  /**
   * For statements, and for expressions whose value is no object of the project.
   *
   * @param {Node} node
   */
  #evaluateEffects(node) {
    if (node.type === "VariableDeclarator") {
      if (node.init) assign(this, node.id, this.evaluate(node.init));
    } else if (node.type === "ReturnStatement") {
      const around = [...this.syntax.ancestors(node)].find(isFunction);
      if (around && node.argument) this.heap.addAll(this.resultsOf(around), this.evaluate(node.argument));
    } else if (node.type === "ForOfStatement" || node.type === "ForInStatement") {
      const source = this.evaluate(node.right);
      if (node.type === "ForInStatement") read(this, node.right, source, NAMES);
      const items = node.type === "ForOfStatement" ? iterate(this, node.right, source) : this.primitive;
      const [declarator] = node.left.type === "VariableDeclaration" ? node.left.declarations : [];
      assign(this, declarator?.id ?? node.left, items);
      this.evaluate(node.body);
    } else if (node.type === "CatchClause") {
      if (node.param) assign(this, node.param, this.primitive);
      this.evaluate(node.body);
    } else if (node.type === "UpdateExpression") {
      assign(this, node.argument, this.evaluate(node.argument));
    } else if (node.type === "UnaryExpression" && node.operator === "delete" && "object" in node.argument) {
      write(this, node, this.evaluate(node.argument.object), evaluateKey(this, node.argument), NOTHING);
    } else if (node.type === "BinaryExpression" && node.operator === "in") {
      this.evaluate(node.left);
      read(this, node, this.evaluate(node.right), NAMES);
    } else {
      const values = union(childrenOf(node).map((child) => this.evaluate(child)));
      // Turning an object into text or a number runs its own code.
      const isOperation = node.type === "BinaryExpression" || node.type === "UnaryExpression";
      const converts = isOperation && !TESTING_OPERATORS.includes(node.operator);
      const handsOn = ["TemplateLiteral", "ThrowStatement", "YieldExpression"].includes(node.type);
      if (converts || handsOn) escape(this, node, values);
    }
  }

  /**
   * @param {Node} node
   * @param {Variable} variable
   */
  #evaluateVariable(node, variable) {
    const source = sourceOf(variable);
    if (source !== undefined) return this.moduleAt(source);
    if (variable.defs.length > 0) return this.valuesOf(variable);
    if (variable.name === "undefined") return NOTHING;
    if (variable.name === "arguments") return new Set([this.heap.valueAt("list", this.ownerOfThis(node))]);
    return union([this.primitive, this.valuesOf(variable)]);
  }

  /** @param {Node} called */
  #evaluateBody(called) {
    if (!isFunction(called)) return;
    const results = this.resultsOf(called);
    const values = this.evaluate(called.body);
    if (called.body.type !== "BlockStatement") this.heap.addAll(results, values);
    if (called.async || called.generator) this.heap.addAll(results, this.primitive);
    if (this.escaped.has(called)) escape(this, called, results);
  }
}

/** @param {Value} value */
function hasThen({ fields }) {
  return fields.has("then");
}
