// Finds the statements that change a variable while the project loads. Whoever needs the variable needs them too.
//
// When in doubt, it assumes a change: a wrong guess fails the build with a reason, but a missed change would be silent.

/** @import { CallExpression as Call, Node } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Piece, Pieces } from "./pieces.mjs" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { functionsOf, holdersOf, THIS, variablesIn, withAliases } from "./aliases.mjs";
import { HANDLER_METHODS } from "./declarations.mjs";
import { sourceOf } from "./imports.mjs";
import { LOADING_KINDS } from "./pieces.mjs";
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
const BUILT_IN_CLASSES = ["Object", "Array", "String", "Number", "BigInt", "Date", "Map", "Set", "Promise", "Error"];
const CONVERSIONS = ["Number", "String", "Boolean", "BigInt", "parseInt", "parseFloat"];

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

/** @param {Call} call */
export function isLogging({ callee }) {
  return LOGGING_METHODS.includes(keyOf(callee) ?? "");
}

/** @param {string | undefined} name */
export function isMutatingMethod(name) {
  return CHANGING_METHODS.includes(name ?? "");
}

export class Changes {
  /** @type {Set<Piece>} Statements of a factory that change what its caller holds. */
  escaping = new Set();
  /** @type {Set<Piece>} Statements that add to a built-in prototype, which any code may use without naming it. */
  patching = new Set();
  /** @type {Map<unknown, Set<Piece>>} By state. */
  #changers = new Map();
  /** @type {Map<Node, Set<Variable>>} What a call of each function changes. */
  #byFunction = new Map();
  #methods = new Set(CHANGING_METHODS);
  /** @type {Map<string | undefined, Node[]>} The functions of the project's own methods, by name. */
  #methodsByName = new Map();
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
      if (method.type !== "MethodDefinition" && method.type !== "Property") continue;
      const body = syntax.valueOf(method.value);
      if (!isFunction(body)) continue;
      const name = keyOf(method);
      if (name !== undefined) this.#methodsByName.set(name, [...(this.#methodsByName.get(name) ?? []), body]);
      if (this.#scan(body, false).has(THIS)) this.#methods.add(name ?? "");
    }

    for (const piece of pieces.all.filter(({ kind }) => LOADING_KINDS.includes(kind))) {
      if (patchesPrototype(syntax, piece.node)) this.patching.add(piece);
      for (const variable of isFunction(piece.node) ? [] : withAliases(syntax, this.#scan(piece.node, true))) {
        if (variable === THIS && piece.kind === "field") continue;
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
    if (node.type === "ForOfStatement" || node.type === "ForInStatement") return holdersOf(syntax, node.left);
    if (node.type === "UpdateExpression") return holdersOf(syntax, node.argument);
    if (node.type === "UnaryExpression" && node.operator === "delete") return holdersOf(syntax, node.argument);
    if (node.type !== "CallExpression" && node.type !== "NewExpression") return [];

    const [first] = node.arguments;
    if (first && this.#changesFirstArgument(node))
      return [...holdersOf(syntax, first), ...this.#changedByUnusedCall(node)];
    const isChanging = this.#methods.has(keyOf(node.callee) ?? "") && !isLogging(node);
    const certain = isChanging ? holdersOf(syntax, node.callee) : [];
    return isRunning ? [...certain, ...this.#changedByCallees(node), ...this.#changedByUnusedCall(node)] : certain;
  }

  /**
   * What the project's own functions change, when this calls them.
   *
   * @param {Call} call
   */
  #changedByCallees(call) {
    const syntax = this.#syntax;
    const changed = this.#calleesOf(call).flatMap((callee) =>
      [...this.#changedInside(callee)].flatMap((variable) => {
        if (!isDeclaredIn(callee, variable)) return [variable];
        const parameters = isFunction(callee) ? callee.params : [];
        const argument = call.arguments[parameters.findIndex((parameter) => isDeclaredIn(parameter, variable))];
        return argument ? holdersOf(syntax, argument) : [];
      }),
    );
    // A function that is passed, perhaps in a list of decorators, may be called at once.
    for (const argument of call.arguments) {
      for (const passed of functionsOf(syntax, argument).filter((one) => one !== argument)) {
        const inside = isCalledHere(syntax, argument) ? this.#changedInside(passed) : this.#scan(passed, false);
        changed.push(...[...inside].filter((variable) => !isDeclaredIn(passed, variable)));
      }
    }
    return changed.filter((variable) => variable !== THIS);
  }

  /**
   * The project's own code that a call may run. A method is known only by its name.
   *
   * @param {Call} call
   */
  #calleesOf({ callee }) {
    const syntax = this.#syntax;
    const base = syntax.baseOf(callee);
    /** @type {Set<Node>} */
    const callees = new Set(functionsOf(syntax, callee).filter((one) => one !== callee));
    if (syntax.valueOf(base) !== base) callees.add(syntax.valueOf(base));

    const root = syntax.variableAt(base);
    const isForeign = root !== undefined && (root.defs.length === 0 || sourceOf(root) !== undefined);
    // As in `const { register } = registry`, or `const register = registry.register`.
    const [definition] = syntax.variableAt(callee)?.defs ?? [];
    const name = keyOf(syntax.valueOf(callee)) ?? (definition && keyOf(syntax.parentOf(definition.name)));
    if (!isForeign) this.#methodsByName.get(name)?.forEach((method) => callees.add(method));
    for (const one of callees) {
      if (one.type !== "ClassDeclaration" && one.type !== "ClassExpression") continue;
      if (one.superClass) callees.add(syntax.valueOf(one.superClass));
      for (const member of one.body.body) {
        if (member.type === "MethodDefinition" && member.kind === "constructor") callees.add(member.value);
      }
    }
    return [...callees];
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
  #changedByUnusedCall(call) {
    let parent = this.#syntax.parentOf(call);
    while (["AwaitExpression", "ChainExpression", "LogicalExpression"].includes(parent.type)) {
      parent = this.#syntax.parentOf(parent);
    }
    const isCallbacksBody = parent.type === "ArrowFunctionExpression" && isForEach(this.#syntax.parentOf(parent));
    if (parent.type !== "ExpressionStatement" && !isCallbacksBody) return [];
    const isBuiltIn = this.#syntax.rootOf(call.callee)?.defs.length === 0;
    // What one of the project's own functions changes is known.
    if (isBuiltIn || isLogging(call) || isFunction(this.#syntax.valueOf(call.callee))) return [];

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

  /** @param {Variable} variable */
  #isMutable(variable) {
    if (variable === THIS) return true;
    if (variable.defs.length === 0 || sourceOf(variable) === "reprise") return false;
    const value = constantValue(variable);
    if (!value) return true;
    const maker = value.type === "CallExpression" ? this.#syntax.variableAt(value.callee) : undefined;
    if (maker?.defs.length === 0 && CONVERSIONS.includes(maker.name)) return false;
    const isStepOrWorkflow = value.type === "CallExpression" && this.#declarations.declaring.has(value);
    return !(IMMUTABLE.includes(value.type) || isFunction(value) || isStepOrWorkflow);
  }
}

/**
 * @param {Syntax} syntax
 * @param {Node} node
 */
function patchesPrototype(syntax, node) {
  if (node.type !== "ExpressionStatement" || node.expression.type !== "AssignmentExpression") return false;
  const { left } = node.expression;
  const isOnPrototype = left.type === "MemberExpression" && keyOf(left.object) === "prototype";
  const root = syntax.rootOf(left);
  return isOnPrototype && root?.defs.length === 0 && BUILT_IN_CLASSES.includes(root.name);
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
