// Finds the statements that change a variable while the project loads. Whoever needs the variable needs them too.
//
// It errs towards seeing a change: a false one fails the build with a reason, and a missed one would be silent.

/** @import { CallExpression as Call, Node } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Piece, Pieces } from "./pieces.mjs" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { holdersOf, THIS, variablesIn, withAliases } from "./aliases.mjs";
import { HANDLER_METHODS } from "./declarations.mjs";
import { sourceOf } from "./imports.mjs";
import { childrenOf, constantValue, contains, isClass, isFunction, keyOf } from "./syntax.mjs";

const CHANGING_METHODS = [
  ...["push", "pop", "shift", "unshift", "splice", "sort", "reverse", "fill", "set", "add", "delete", "clear"],
  ...HANDLER_METHODS,
];
/** Functions of `Object`, `Reflect` and the usual packages that change their first argument. */
const CHANGING_FUNCTIONS = [
  ...["assign", "defineProperty", "defineProperties", "setPrototypeOf", "set", "deleteProperty"],
  ...["merge", "mergeWith", "defaults", "defaultsDeep", "extend"],
];
const LOGGING_METHODS = ["log", "trace", "debug", "info", "warn", "error", "fatal"];
const CALLING_METHODS = ["forEach", "map", "flatMap", "filter", "reduce", "find", "some", "every", "from", "then"];
const IMMUTABLE = ["Literal", "TemplateLiteral", "BinaryExpression", "UnaryExpression"];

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
      for (const variable of isFunction(piece.node) ? [] : withAliases(syntax, this.#scan(piece.node, true))) {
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
    const syntax = this.#syntax;
    if (node.type === "AssignmentExpression") {
      return node.left.type.endsWith("Pattern") ? variablesIn(syntax, node.left) : holdersOf(syntax, node.left);
    }
    if (node.type === "UpdateExpression") return holdersOf(syntax, node.argument);
    if (node.type === "UnaryExpression" && node.operator === "delete") return holdersOf(syntax, node.argument);
    if (node.type !== "CallExpression" && node.type !== "NewExpression") return [];

    const [first] = node.arguments;
    if (first && this.#changesFirstArgument(node))
      return [...holdersOf(syntax, first), ...this.#changedForEffect(node)];
    const isChanging = this.#methods.has(keyOf(node.callee) ?? "") && !this.#isLogging(node);
    const certain = isChanging ? holdersOf(syntax, node.callee) : [];
    return isRunning ? [...certain, ...this.#changedByCallees(node), ...this.#changedForEffect(node)] : certain;
  }

  /**
   * What the project's own functions change, when this calls them.
   *
   * @param {Call} call
   */
  #changedByCallees(call) {
    // A function that is passed, perhaps in a list of decorators, may be called at once.
    const passed = call.arguments.flatMap((one) => (one.type === "ArrayExpression" ? childrenOf(one) : [one]));
    const called = [this.#syntax.baseOf(call.callee), ...passed.filter((one) => isFunction(this.#syntax.valueOf(one)))];
    return called.flatMap((name, index) => {
      const callee = this.#syntax.valueOf(name);
      if (callee === name) return [];
      const isCalled = index === 0 || isCalledHere(this.#syntax, name);
      return [...(isCalled ? this.#changedInside(callee) : this.#scan(callee, false))].flatMap((variable) => {
        if (variable === THIS) return [];
        if (!isDeclaredIn(callee, variable)) return [variable];
        const parameters = isFunction(callee) ? callee.params : [];
        const position = parameters.findIndex((parameter) => isDeclaredIn(parameter, variable));
        const argument = index === 0 ? call.arguments[position] : undefined;
        return argument ? holdersOf(this.#syntax, argument) : [];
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
      for (const variable of withAliases(this.#syntax, changed)) changed.add(variable);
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
    const isBuiltIn = this.#syntax.rootOf(call.callee)?.defs.length === 0;
    // What one of the project's own functions changes is known.
    if (isBuiltIn || this.#isLogging(call) || isFunction(this.#syntax.valueOf(call.callee))) return [];

    // A part of an object, as in `app.listen(config.port)`, is most likely only read.
    const [first] = call.arguments;
    const isWhole = first && this.#syntax.valueOf(first).type !== "MemberExpression";
    const candidates = [call.callee, ...(isWhole ? [first] : [])].flatMap((one) => holdersOf(this.#syntax, one));
    return candidates.filter((variable) => this.#isMutable(variable));
  }

  /** @param {Call} call */
  #changesFirstArgument({ callee }) {
    const root = this.#syntax.variableAt(callee.type === "MemberExpression" ? callee.object : callee);
    if (!root) return false;
    const isLibrary = root.defs.length === 0 ? ["Object", "Reflect"].includes(root.name) : sourceOf(root) !== undefined;
    // The bundler may have numbered an imported name.
    return isLibrary && CHANGING_FUNCTIONS.includes(keyOf(callee) ?? root.name.replace(/\d+$/, ""));
  }

  /** @param {Call} call */
  #isLogging({ callee }) {
    return LOGGING_METHODS.includes(keyOf(callee) ?? "");
  }

  /** @param {Variable} variable */
  #isMutable(variable) {
    if (variable === THIS) return true;
    if (variable.defs.length === 0 || sourceOf(variable) === "reprise") return false;
    const value = constantValue(variable);
    if (!value) return true;
    const isStepOrWorkflow = value.type === "CallExpression" && this.#declarations.declaring.has(value);
    return !(IMMUTABLE.includes(value.type) || isFunction(value) || isStepOrWorkflow);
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
