// Finds the statements that change a variable while the project loads. Whoever needs the variable needs them too.
//
// It errs towards seeing a change: a false one fails the build with a reason, and a missed one would be silent.

/** @import { CallExpression as Call, Node } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Piece, Pieces } from "./pieces.mjs" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { HANDLER_METHODS } from "./declarations.mjs";
import { sourceOf } from "./imports.mjs";
import { childrenOf, constantValue, contains, descendants, isClass, isFunction, keyOf } from "./syntax.mjs";

const CHANGING_METHODS = [
  ...["push", "pop", "shift", "unshift", "splice", "sort", "reverse", "fill", "set", "add", "delete", "clear"],
  ...HANDLER_METHODS,
];
/** Functions of `Object` and `Reflect` that change their first argument. */
const CHANGING_FUNCTIONS = ["assign", "defineProperty", "defineProperties", "setPrototypeOf", "set", "deleteProperty"];
const CALLING_METHODS = ["forEach", "map", "flatMap", "filter", "reduce", "find", "some", "every", "from", "then"];
const IMMUTABLE = ["Literal", "TemplateLiteral", "BinaryExpression", "UnaryExpression"];

/** Stands for `this`. */
const THIS = /** @type {Variable} */ ({ name: "this", defs: [], references: [] });

/**
 * Whether a function, or the name of one, is called where it stands.
 *
 * @param {Syntax} syntax
 * @param {Node} node
 */
export function isCalledHere(syntax, node) {
  const parent = syntax.parentOf(node);
  if (parent.type !== "CallExpression" && parent.type !== "NewExpression") return false;
  return parent.callee === node || CALLING_METHODS.includes(keyOf(parent.callee) ?? "");
}

export class Changes {
  /** @type {Set<Piece>} Statements of a factory that change what its caller holds. */
  escaping = new Set();
  /** @type {Map<unknown, Set<Piece>>} By state. */
  #changers = new Map();
  /** @type {Map<Node, Set<Variable>>} What a call of each function changes. */
  #byFunction = new Map();
  #methods = new Set(CHANGING_METHODS);
  #syntax;
  #declarations;
  #packageOf;

  /**
   * @param {Syntax} syntax
   * @param {Declarations} declarations
   * @param {Pieces} pieces
   * @param {(source: string) => string} packageOf
   */
  constructor(syntax, declarations, pieces, packageOf) {
    this.#syntax = syntax;
    this.#declarations = declarations;
    this.#packageOf = packageOf;
    for (const method of syntax.nodes) {
      const isMethod = method.type === "MethodDefinition" || (method.type === "Property" && isFunction(method.value));
      if (isMethod && this.#scan(method.value, false).has(THIS)) this.#methods.add(keyOf(method) ?? "");
    }

    for (const piece of pieces.all.filter(({ kind }) => ["statement", "property", "argument"].includes(kind))) {
      for (const variable of this.#changedBy(piece.node)) {
        const isForeign = variable === THIS || variable.defs[0]?.type === "Parameter";
        if (isForeign && !isDeclaredIn(piece.node, variable) && syntax.isInFunction(piece.node))
          this.escaping.add(piece);
        if (variable === THIS || isDeclaredIn(piece.node, variable)) continue;
        const state = this.#stateOf(variable);
        this.#changers.set(state, (this.#changers.get(state) ?? new Set()).add(piece));
      }
    }
  }

  /**
   * @param {Variable} variable
   * @returns {Iterable<Piece>}
   */
  changersOf(variable) {
    return this.#changers.get(this.#stateOf(variable)) ?? [];
  }

  /**
   * The names from one package share their state, as do those of one declaration: `const { get, set } = store()`.
   *
   * @param {Variable} variable
   * @returns {unknown}
   */
  #stateOf(variable) {
    const source = sourceOf(variable);
    if (source !== undefined) return this.#packageOf(source);
    const [definition] = variable.defs;
    return definition?.type === "Variable" ? definition.node : variable;
  }

  /** @param {Node} node */
  #changedBy(node) {
    const changed = isFunction(node) ? new Set([]) : this.#scan(node, true);
    /** @type {Set<Variable>} */
    const withAliases = new Set(changed);
    for (const variable of withAliases) this.#aliasedBy(variable).forEach((other) => withAliases.add(other));
    return withAliases;
  }

  /**
   * The variables whose objects this one may point into: `const part = whole.part`, `for (const part of parts)`.
   *
   * @param {Variable} variable
   */
  #aliasedBy({ defs: [definition] }) {
    if (definition?.type !== "Variable") return [];
    const loop = this.#syntax.parentOf(definition.parent);
    const { init } = definition.node;
    if (loop.type === "ForOfStatement") return this.#variablesIn(loop.right);
    const isPath = init?.type === "Identifier" || init?.type === "MemberExpression";
    return isPath ? this.#rootsOf(init).filter((variable) => variable === THIS || variable.defs.length > 0) : [];
  }

  /**
   * @param {Node} root
   * @param {boolean} isRunning False for a callback, of which only the certain changes count.
   * @param {Set<Variable>} changed
   */
  #scan(root, isRunning, changed = new Set()) {
    for (const variable of this.#changedAt(root, isRunning)) changed.add(variable);
    const kind = this.#declarations.kinds.get(root);
    for (const child of childrenOf(root)) {
      const isArgument = "arguments" in root && root.callee !== child;
      // The function of a step or workflow does not run while the project loads.
      if (kind && isArgument) continue;
      if (isFunction(child) && isCalledHere(this.#syntax, child)) this.#scan(child, isRunning, changed);
      else if (isFunction(child) && (isArgument || !isRunning)) this.#scan(child, false, changed);
      else if (!isFunction(child)) this.#scan(child, isRunning, changed);
    }
    return changed;
  }

  /**
   * @param {Node} node
   * @param {boolean} isRunning
   * @returns {Variable[]}
   */
  #changedAt(node, isRunning) {
    if (node.type === "AssignmentExpression") return this.#targetsOf(node.left);
    if (node.type === "UpdateExpression") return this.#rootsOf(node.argument);
    if (node.type === "UnaryExpression" && node.operator === "delete") return this.#rootsOf(node.argument);
    if (node.type !== "CallExpression" && node.type !== "NewExpression") return [];

    const method = keyOf(node.callee) ?? "";
    const receiver = node.callee.type === "MemberExpression" ? this.#syntax.variableAt(node.callee.object) : undefined;
    if (receiver?.defs.length === 0 && ["Object", "Reflect"].includes(receiver.name)) {
      return CHANGING_FUNCTIONS.includes(method) ? node.arguments.slice(0, 1).flatMap((one) => this.#rootsOf(one)) : [];
    }
    const certain = this.#methods.has(method) ? this.#rootsOf(node.callee) : [];
    return isRunning ? [...certain, ...this.#changedByCallees(node), ...this.#changedForEffect(node)] : certain;
  }

  /**
   * What the project's own functions change, when this calls them.
   *
   * @param {Call} call
   */
  #changedByCallees(call) {
    const called = [
      this.#syntax.baseOf(call.callee),
      ...call.arguments.filter((one) => isCalledHere(this.#syntax, one)),
    ];
    return called.flatMap((name) => {
      const callee = this.#syntax.valueOf(name);
      if (callee === name) return [];
      return [...this.#changedInside(callee)].flatMap((variable) => {
        if (variable === THIS) return [];
        if (!isDeclaredIn(callee, variable)) return [variable];
        const parameters = isFunction(callee) ? callee.params : [];
        const position = parameters.findIndex((parameter) => isDeclaredIn(parameter, variable));
        const argument = call.arguments[position];
        return argument ? this.#rootsOf(argument) : [];
      });
    });
  }

  /** @param {Node} callee A function, or a class or object with methods. */
  #changedInside(callee) {
    let changed = this.#byFunction.get(callee);
    if (!changed) {
      // Stored first, which ends recursion.
      changed = new Set();
      this.#byFunction.set(callee, changed);
      const hasMethods = isClass(callee) || callee.type === "ObjectExpression";
      if (isFunction(callee) || hasMethods) this.#scan(callee, !hasMethods, changed);
      for (const variable of changed) this.#aliasedBy(variable).forEach((other) => changed?.add(other));
    }
    return changed;
  }

  /**
   * A call whose result is thrown away is there for its effect, most likely on its receiver or its first argument.
   *
   * @param {Call} call
   */
  #changedForEffect(call) {
    let parent = this.#syntax.parentOf(call);
    while (["AwaitExpression", "ChainExpression", "LogicalExpression"].includes(parent.type)) {
      parent = this.#syntax.parentOf(parent);
    }
    const isCallbacksBody = parent.type === "ArrowFunctionExpression" && isForEach(this.#syntax.parentOf(parent));
    if (parent.type !== "ExpressionStatement" && !isCallbacksBody) return [];
    const receiver = this.#syntax.rootOf(call.callee);
    if (receiver?.defs.length === 0) return [];
    const candidates = [call.callee, ...call.arguments.slice(0, 1)].flatMap((one) => this.#rootsOf(one));
    return candidates.filter((variable) => this.#isMutable(variable));
  }

  /** @param {Variable} variable */
  #isMutable(variable) {
    if (variable === THIS) return true;
    if (variable.defs.length === 0 || sourceOf(variable) === "reprise") return false;
    const value = constantValue(variable);
    return !value || !(IMMUTABLE.includes(value.type) || isFunction(value) || this.#declarations.kinds.has(value));
  }

  /** @param {Node} target The left side of an assignment. */
  #targetsOf(target) {
    return target.type.endsWith("Pattern") ? this.#variablesIn(target) : this.#rootsOf(target);
  }

  /** @param {Node} node */
  #variablesIn(node) {
    return [...descendants(node)].flatMap((inner) => this.#syntax.variableAt(inner) ?? []).filter((one) => one.defs[0]);
  }

  /** @param {Node} node */
  #rootsOf(node) {
    const base = this.#syntax.baseOf(node);
    const variable = base.type === "ThisExpression" ? THIS : this.#syntax.variableAt(base);
    return variable ? [variable] : [];
  }
}

/** @param {Node} node */
function isForEach(node) {
  return node.type === "CallExpression" && keyOf(node.callee) === "forEach";
}

/**
 * @param {Node} node
 * @param {Variable} variable
 */
function isDeclaredIn(node, variable) {
  return variable.defs.some(({ name }) => contains(node, name));
}
