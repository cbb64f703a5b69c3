// A parsed module, with each node's parent and each identifier's variable.

/** @import { Class, Function as FunctionNode, Node, Program } from "estree" */
/** @import { Scope } from "eslint" */

import { loadTool } from "../install.mjs";

/** @typedef {Pick<Scope.Variable, "name" | "defs" | "references">} Variable A global one has no `defs`. */

export class Syntax {
  /** @type {Node[]} Every node, parents first. */
  nodes = [];
  /** @type {Map<Node, Node>} */
  #parents = new Map();
  /** @type {Map<Node, Variable>} */
  #used = new Map();
  /** @type {Map<Node, Variable>} */
  #named = new Map();
  /** @type {Map<string, Variable>} */
  #globals = new Map();
  #scopes;

  /**
   * @param {string} tools
   * @param {string} code
   */
  constructor(tools, code) {
    this.code = code;
    /** @type {unknown} */
    const parsed = loadTool(tools, "acorn").parse(code, { ecmaVersion: "latest", sourceType: "module", ranges: true });
    this.program = /** @type {Program} */ (parsed);
    this.#index(this.program);

    const options = /** @type {const} */ ({ ecmaVersion: 2025, sourceType: "module", ignoreEval: true });
    this.#scopes = loadTool(tools, "eslint-scope").analyze(this.program, options);
    // A class's name is a second variable inside the class. The outer one stands for both.
    /** @type {Map<Variable, Variable>} */
    const outerOf = new Map();
    for (const variable of this.#scopes.scopes.flatMap((scope) => scope.variables)) {
      for (const { name } of variable.defs) {
        const outer = this.#named.get(name);
        if (!outer) this.#named.set(name, variable);
        if (!outer || outer === variable) continue;
        outerOf.set(variable, outer);
        outer.references.push(...variable.references);
      }
    }
    for (const { identifier, resolved, init } of this.#scopes.scopes.flatMap((scope) => scope.references)) {
      if (init) continue;
      const member = this.parentOf(/** @type {Node} */ (identifier));
      const key = keyOf(member);
      const variable = resolved && (outerOf.get(resolved) ?? resolved);
      if (!resolved && identifier.name === "globalThis" && key !== undefined) this.#used.set(member, this.#global(key));
      else this.#used.set(/** @type {Node} */ (identifier), variable ?? this.#global(identifier.name));
    }
  }

  /** @param {Node} node */
  parentOf(node) {
    return this.#parents.get(node) ?? this.program;
  }

  /**
   * The node, its parent, and so on, without the program.
   *
   * @param {Node} node
   */
  *ancestors(node) {
    for (let current = node; current !== this.program; current = this.parentOf(current)) yield current;
  }

  /**
   * The variable that a node reads or writes. `globalThis.x` counts as `x`.
   *
   * @param {Node} node
   */
  variableAt(node) {
    return this.#used.get(node);
  }

  /**
   * The variable that an identifier in a declaration or among parameters introduces.
   *
   * @param {Node} node
   */
  variableNamedBy(node) {
    return this.#named.get(node);
  }

  /**
   * The variable at the start of an expression such as `a.b().c`.
   *
   * @param {Node} node
   * @returns {Variable | undefined}
   */
  rootOf(node) {
    return this.variableAt(this.baseOf(node));
  }

  /**
   * @param {Node} node
   * @returns {Node}
   */
  baseOf(node) {
    if (this.#used.has(node)) return node;
    if (node.type === "MemberExpression") return this.baseOf(node.object);
    if (node.type === "CallExpression") return this.baseOf(node.callee);
    if (node.type === "ChainExpression") return this.baseOf(node.expression);
    return node;
  }

  /**
   * @param {Node} node
   * @returns {Variable[]}
   */
  declaredBy(node) {
    return this.#scopes.getDeclaredVariables(node);
  }

  /**
   * The variable that is declared with this function, class or other expression as its value.
   *
   * @param {Node} node
   */
  holderOf(node) {
    if (node.type === "FunctionDeclaration" || node.type === "ClassDeclaration") return this.declaredBy(node)[0];
    const parent = this.parentOf(node);
    const isValue = parent.type === "VariableDeclarator" && parent.init === node && parent.id.type === "Identifier";
    return isValue ? this.declaredBy(parent)[0] : undefined;
  }

  /**
   * What an identifier stands for, if it names a variable that is never assigned again. Otherwise, the node.
   *
   * @param {Node} node
   * @returns {Node}
   */
  valueOf(node) {
    const seen = new Set([node]);
    let value = node;
    for (const current of seen) {
      value = current;
      const variable = this.variableAt(current);
      const next = variable && constantValue(variable);
      if (next) seen.add(next);
    }
    return value;
  }

  /** @param {Node} node */
  isInFunction(node) {
    return [...this.ancestors(this.parentOf(node))].some(isFunction);
  }

  /** @param {Node} node */
  textOf(node) {
    return this.code.slice(...rangeOf(node));
  }

  /** @param {Node} node */
  #index(node) {
    this.nodes.push(node);
    for (const child of childrenOf(node)) {
      this.#parents.set(child, node);
      this.#index(child);
    }
  }

  /** @param {string} name */
  #global(name) {
    const variable = this.#globals.get(name) ?? { name, defs: [], references: [] };
    this.#globals.set(name, variable);
    return variable;
  }
}

/**
 * @param {Variable} variable
 * @returns {Node | undefined}
 */
export function constantValue({ defs, references }) {
  const [definition] = defs;
  if (!definition || references.some((reference) => reference.isWrite() && !reference.init)) return undefined;
  if (definition.type === "FunctionName" || definition.type === "ClassName") return definition.node;
  if (definition.type !== "Variable" || definition.node.id.type !== "Identifier") return undefined;
  return definition.node.init ?? undefined;
}

/** @param {Node} node */
export function childrenOf(node) {
  /** @type {unknown[]} */
  const values = Object.values(node).flat();
  return /** @type {Node[]} */ (values.filter((value) => value instanceof Object && "type" in value));
}

/**
 * @param {Node} node
 * @returns {Generator<Node>}
 */
export function* descendants(node) {
  yield node;
  for (const child of childrenOf(node)) yield* descendants(child);
}

/** @param {Node} node */
export function rangeOf(node) {
  return /** @type {[start: number, end: number]} */ (node.range);
}

/**
 * @param {Node} outer
 * @param {Node} inner
 */
export function contains(outer, inner) {
  return rangeOf(outer)[0] <= rangeOf(inner)[0] && rangeOf(inner)[1] <= rangeOf(outer)[1];
}

/**
 * @param {Node} node
 * @returns {node is FunctionNode}
 */
export function isFunction(node) {
  return ["FunctionDeclaration", "FunctionExpression", "ArrowFunctionExpression"].includes(node.type);
}

/**
 * @param {Node} node
 * @returns {node is Class & Node}
 */
export function isClass(node) {
  return node.type === "ClassDeclaration" || node.type === "ClassExpression";
}

/**
 * The name in `a.name`, `{ name: 1 }` a method or a field, if the source spells it out.
 *
 * @param {Node} node
 */
export function keyOf(node) {
  if (!("computed" in node)) return undefined;
  const key = node.type === "MemberExpression" ? node.property : node.key;
  if (key.type === "Literal") return String(key.value);
  return "name" in key && !node.computed ? key.name : undefined;
}
