// Decides where the module is divided: which nodes become pieces, and of what kind.

/** @import { CallExpression, ClassBody, Function as FunctionNode, Node, ObjectExpression } from "estree" */
/** @import { SimpleCallExpression as Call } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Piece } from "./pieces.mjs" */
/** @import { Syntax } from "./syntax.mjs" */

import { resultsOf } from "./aliases.mjs";
import { Loading } from "./loading.mjs";
import { childrenOf, contains, descendants, isClass, isFunction, keyOf } from "./syntax.mjs";

/** @typedef {Pick<Piece, "kind"> & Partial<Piece>} Planned */

const JUMPS = ["ReturnStatement", "BreakStatement", "ContinueStatement"];

export class Plan {
  /** @type {Map<Node, Planned>} */
  #planned = new Map();
  #syntax;
  #declarations;
  #loading;

  /**
   * @param {Syntax} syntax
   * @param {Declarations} declarations
   */
  constructor(syntax, declarations) {
    this.#syntax = syntax;
    this.#declarations = declarations;
    this.#loading = new Loading(syntax, declarations);
    for (const node of syntax.nodes) this.#planChildren(node);
  }

  /**
   * The pieces that a node becomes, from the outside in.
   *
   * @param {Node} node
   * @returns {Planned[]}
   */
  piecesAt(node) {
    const planned = this.#planned.get(node);
    const pieces = planned ? [planned] : [];
    if (isFunction(node)) pieces.push({ kind: "function" });
    else if (this.#makesFunction(node)) pieces.push({ kind: "made function" });
    return pieces;
  }

  /**
   * Whether a node is a call such as `save.bind(null, pool)` or `makeHandler(pool)`, which only gives a function.
   *
   * @param {Node} node
   */
  #makesFunction(node) {
    if (node.type !== "CallExpression" || this.#declarations.declaring.has(node)) return false;
    const callee = this.#syntax.valueOf(node.callee);
    const results = isFunction(callee) && !callee.async && !callee.generator ? resultsOf(callee) : [];
    const givesFunction = results.length > 0 && results.every((result) => isFunction(this.#syntax.valueOf(result)));
    return (givesFunction || keyOf(node.callee) === "bind") && this.#loading.includes(node);
  }

  /** @param {Node} node */
  #planChildren(node) {
    if (node.type === "Program" || (node.type === "BlockStatement" && this.#declarations.declaring.has(node))) {
      for (const statement of node.body) this.#planStatement(statement);
    } else if (node.type === "CallExpression") {
      this.#planCall(node);
    } else if (node.type === "NewExpression") {
      const made = this.#syntax.valueOf(node.callee);
      const isDivided = isClass(made) && this.#loading.onlyCalls(made) && this.#loading.includes(node);
      const constructor = isDivided ? constructorIn(made.body) : undefined;
      if (constructor) this.#planArguments(node, constructor);
    } else if (node.type === "ClassBody") {
      this.#planFields(node);
    } else if (node.type === "ObjectExpression" && this.#loading.includes(node)) {
      this.#planProperties(node, (key) => ({ kind: "property", key }));
    } else if (node.type === "VariableDeclarator" && node.id.type === "ObjectPattern") {
      const hasRest = node.id.properties.some(({ type }) => type === "RestElement");
      if (hasRest || this.#syntax.parentOf(this.#syntax.parentOf(node)).type !== "Program") return;
      for (const property of node.id.properties) this.#planned.set(property, { kind: "binding" });
    } else if (isFunction(node) && this.#loading.includes(node.body)) {
      for (const parameter of node.params) {
        if (parameter.type !== "AssignmentPattern" || parameter.left.type !== "Identifier") continue;
        this.#planned.set(parameter.right, { kind: "argument", fills: this.#parametersIn(node, parameter.left) });
      }
    }
  }

  /**
   * A class may keep clients and settings in fields that only native steps read.
   *
   * @param {ClassBody} body
   */
  #planFields(body) {
    for (const member of body.body) {
      if (member.type !== "PropertyDefinition" || !member.value || member.computed) continue;
      if (this.#loading.includes(member.value)) this.#planned.set(member, { kind: "field", key: keyOf(member) });
    }
    for (const statement of constructorIn(body)?.body.body ?? []) {
      const assignment = statement.type === "ExpressionStatement" ? statement.expression : statement;
      if (assignment.type !== "AssignmentExpression" || assignment.left.type !== "MemberExpression") continue;
      const { object, property, computed } = assignment.left;
      const isField = object.type === "ThisExpression" && property.type === "Identifier" && !computed;
      if (isField && this.#loading.includes(statement)) {
        this.#planned.set(statement, { kind: "field", key: property.name });
      }
    }
  }

  /** @param {Node} statement */
  #planStatement(statement) {
    if (this.#planned.has(statement)) return;
    if (statement.type === "ImportDeclaration") {
      if (statement.source.value === "reprise") return;
      for (const specifier of statement.specifiers) this.#planned.set(specifier, { kind: "import" });
    } else if (statement.type === "VariableDeclaration" && statement.declarations.length > 1) {
      for (const declarator of statement.declarations) this.#planned.set(declarator, { kind: "statement" });
    } else if (this.#syntax.parentOf(statement).type === "Program" || !mayJump(statement)) {
      this.#planned.set(statement, { kind: "statement" });
    }
  }

  /** @param {Call} call */
  #planCall(call) {
    const kind = this.#declarations.kinds.get(call);
    const [, ...rest] = call.arguments;
    const [options, body] = rest.length > 1 ? rest : [undefined, rest[0]];
    if (kind === "workflow" || kind === "handler") {
      for (const argument of rest) this.#planned.set(argument, { kind: "workflow code" });
    } else if (kind === "hosted step") {
      for (const argument of rest) this.#planned.set(argument, { kind: "hosted body" });
    } else if (kind === "native step") {
      if (body && body.type !== "SpreadElement") this.#planned.set(body, { kind: "native body" });
    } else {
      this.#planArguments(call, this.#syntax.valueOf(call.callee));
    }
    // The caller checks a step's output.
    if (kind?.endsWith("step") && options?.type === "ObjectExpression") {
      const output = options.properties.find((property) => keyOf(property) === "output");
      if (output) this.#planned.set(output, { kind: "workflow code" });
    }
  }

  /**
   * While the project loads, an argument for one of its own functions is needed only if the parameter is.
   *
   * @param {CallExpression} call
   * @param {Node} callee
   */
  #planArguments(call, callee) {
    if (!isFunction(callee)) return;
    if (!this.#loading.includes(call) && !this.#declarations.declaring.has(callee)) return;
    if ([...descendants(callee)].some((node) => this.#syntax.variableAt(node)?.name === "arguments")) return;

    for (const [position, argument] of call.arguments.entries()) {
      const parameter = callee.params[position];
      if (!parameter || parameter.type === "RestElement" || argument.type === "SpreadElement") return;
      const pattern = parameter.type === "AssignmentPattern" ? parameter.left : parameter;
      const fills = this.#parametersIn(callee, pattern);
      if (argument.type === "ObjectExpression" && pattern.type === "ObjectPattern") {
        this.#planProperties(argument, (key) => {
          const named = pattern.properties.filter((property) => keyOf(property) === key);
          const takers = named.length > 0 ? named : pattern.properties.filter((other) => keyOf(other) === undefined);
          const isNested = named.some((property) => "value" in property && property.value.type.endsWith("Pattern"));
          if (isNested) return undefined;
          return { kind: "argument", fills: takers.flatMap((taker) => this.#parametersIn(callee, taker)) };
        });
      } else if (pattern.type === "Identifier") {
        this.#planned.set(argument, { kind: "argument", fills });
      }
    }
  }

  /**
   * @param {ObjectExpression} object
   * @param {(key: string) => Planned | undefined} planFor
   */
  #planProperties(object, planFor) {
    for (const property of object.properties) {
      const key = keyOf(property);
      const plan = key === undefined || key === "__proto__" ? undefined : planFor(key);
      if (plan && !this.#planned.has(property)) this.#planned.set(property, plan);
    }
  }

  /**
   * @param {FunctionNode} callee
   * @param {Node} pattern
   */
  #parametersIn(callee, pattern) {
    return this.#syntax.declaredBy(callee).filter(({ defs }) => defs.some(({ name }) => contains(pattern, name)));
  }
}

/** @param {ClassBody} body */
function constructorIn(body) {
  const methods = body.body.filter((member) => member.type === "MethodDefinition");
  return methods.find(({ kind }) => kind === "constructor")?.value;
}

/**
 * Whether removing a statement could change which of its neighbours run.
 *
 * @param {Node} node
 * @returns {boolean}
 */
function mayJump(node) {
  return !isFunction(node) && (JUMPS.includes(node.type) || childrenOf(node).some(mayJump));
}
