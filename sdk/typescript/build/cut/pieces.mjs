// Divides the module into pieces: the parts that can be kept or removed on their own.

/** @import { CallExpression, ClassBody, Function as FunctionNode, Node, ObjectExpression } from "estree" */
/** @import { SimpleCallExpression as Call } from "estree" */
/** @import { Declarations } from "./declarations.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Syntax, Variable } from "./syntax.mjs" */

import { loadedBy, sourceOf } from "./imports.mjs";
import { needOf } from "./needs.mjs";
import { childrenOf, contains, descendants, isFunction, keyOf } from "./syntax.mjs";

/**
 * @typedef {"program" | "import" | "statement" | "property" | "field" | "argument" | "function"} Structure
 * @typedef {"workflow code" | "hosted body" | "native body"} Role What a declaration does with an argument.
 *
 * @typedef {object} Piece
 * @property {Structure | Role} kind
 * @property {Node} node
 * @property {Piece | undefined} parent
 * @property {Piece[]} children
 * @property {Use[]} uses Of its own code, without that of its children. So too `needs`.
 * @property {Need[]} needs
 * @property {string[]} reads The names of the properties that its own code uses, of any object.
 * @property {Variable[]} fills The parameters that an argument gives a value, or the variable of a property's object.
 * @property {string} [key] If set, only code that reads this property of the variable needs the piece. A field's name.
 *
 * @typedef {object} Use
 * @property {Variable} variable
 * @property {Node} node
 * @property {string} [key] The one property that it reads.
 */

const JUMPS = ["ReturnStatement", "BreakStatement", "ContinueStatement"];

export class Pieces {
  /** @type {Piece[]} Parents first. */
  all = [];
  /** @type {Map<Node, Piece>} The innermost piece around each node. */
  #owners = new Map();
  /** @type {Map<Variable, Piece[]>} */
  #fillers = new Map();
  /** @type {Map<string | undefined, Piece[]>} */
  #fields = new Map();
  /** @type {Map<string, Node[]>} The functions of the methods of classes of steps, by name. */
  #methods = new Map();
  /** @type {Map<Node, Pick<Piece, "kind"> & Partial<Piece>>} Nodes that their parent has made a piece of. */
  #planned = new Map();
  #syntax;
  #declarations;

  /**
   * @param {Syntax} syntax
   * @param {Declarations} declarations
   */
  constructor(syntax, declarations) {
    this.#syntax = syntax;
    this.#declarations = declarations;
    this.program = this.#add({ kind: "program" }, syntax.program, undefined);
    this.#visit(syntax.program, this.program);
  }

  /** @param {Node} node */
  around(node) {
    return this.#owners.get(node) ?? this.program;
  }

  /**
   * The fields of classes of steps are told apart only by their names.
   *
   * @param {string | undefined} name
   */
  fieldsNamed(name) {
    return this.#fields.get(name) ?? [];
  }

  /**
   * The fields that a piece may read, itself or through the methods of their class.
   *
   * @param {Piece} reader
   */
  fieldsReadBy(reader) {
    const readers = new Set([reader]);
    for (const piece of readers) {
      const methods = piece.reads.flatMap((name) => this.#methods.get(name) ?? []);
      for (const method of methods) readers.add(this.around(method));
      if (piece === reader) continue;
      for (const child of piece.children) if (child.kind !== "native body") readers.add(child);
    }
    return [...readers].flatMap(({ reads }) => reads.flatMap((name) => this.fieldsNamed(name)));
  }

  /**
   * The pieces that give a use its value, apart from those around the use itself.
   *
   * @param {Use} use
   */
  definitions({ variable, key, node }) {
    const declared = variable.defs.map(({ type, name }) => {
      const piece = this.around(name);
      // A function's name belongs to the statement that declares it.
      return type === "FunctionName" && piece.parent ? piece.parent : piece;
    });
    const fillers = this.#fillers.get(variable) ?? [];
    // A key that no property has, such as `hasOwnProperty`, may read any of them.
    const readsOne = key !== undefined && fillers.some((piece) => piece.key === key);
    const read = fillers.filter((piece) => !readsOne || piece.key === undefined || piece.key === key);
    return [...declared, ...read].filter((piece) => !contains(piece.node, node));
  }

  /**
   * @param {Pick<Piece, "kind"> & Partial<Piece>} plan
   * @param {Node} node
   * @param {Piece | undefined} parent
   */
  #add(plan, node, parent) {
    /** @type {Piece} */
    const piece = { node, parent, children: [], uses: [], needs: [], reads: [], fills: [], ...plan };
    parent?.children.push(piece);
    this.all.push(piece);
    if (piece.kind === "field") this.#fields.set(piece.key, [...this.fieldsNamed(piece.key), piece]);
    for (const variable of piece.fills) this.#fillers.set(variable, [...(this.#fillers.get(variable) ?? []), piece]);
    return piece;
  }

  /**
   * @param {Node} node
   * @param {Piece} outer
   */
  #visit(node, outer) {
    let piece = outer;
    const plan = this.#planned.get(node);
    if (plan) piece = this.#add(plan, node, piece);
    if (isFunction(node)) piece = this.#add({ kind: "function" }, node, piece);
    this.#owners.set(node, piece);

    const need = needOf(this.#syntax, node);
    if (need) piece.needs.push(need);
    if (loadedBy(node) !== undefined) return;
    this.#noteUse(node, piece);
    const isRead = node.type === "MemberExpression" || this.#syntax.parentOf(node).type === "ObjectPattern";
    const key = isRead ? keyOf(node) : undefined;
    if (key !== undefined) piece.reads.push(key);
    this.#planChildren(node);
    for (const child of childrenOf(node)) this.#visit(child, piece);
  }

  /**
   * @param {Node} node
   * @param {Piece} piece
   */
  #noteUse(node, piece) {
    const variable = node.type === "ThisExpression" ? objectAround(piece) : this.#syntax.variableAt(node);
    if (!variable || sourceOf(variable) === "reprise") return;
    const parent = this.#syntax.parentOf(node);
    if (parent.type === "VariableDeclarator" && parent.init === node && parent.id.type === "ObjectPattern") {
      for (const property of parent.id.properties) piece.uses.push({ variable, node, key: keyOf(property) });
    } else {
      const isRead = parent.type === "MemberExpression" && parent.object === node;
      piece.uses.push({ variable, node, key: isRead ? keyOf(parent) : undefined });
    }
  }

  /** @param {Node} node */
  #planChildren(node) {
    if (node.type === "Program" || (node.type === "BlockStatement" && this.#declarations.declaring.has(node))) {
      for (const statement of node.body) this.#planStatement(statement);
    } else if (node.type === "CallExpression") {
      this.#planCall(node);
    } else if (node.type === "NewExpression") {
      const made = this.#syntax.valueOf(node.callee);
      const isOfSteps = this.#declarations.feeding.has(made) && !this.#syntax.isInFunction(node);
      const constructor = isOfSteps && "body" in made ? constructorIn(made.body) : undefined;
      if (constructor) this.#planArguments(node, constructor);
    } else if (node.type === "ClassBody" && this.#declarations.feeding.has(node)) {
      this.#planFields(node);
    } else if (node.type === "ObjectExpression" && !this.#syntax.isInFunction(node)) {
      const parent = this.#syntax.parentOf(node);
      const isFrozen = parent.type === "CallExpression" && this.#syntax.textOf(parent.callee) === "Object.freeze";
      const holder = this.#syntax.holderOf(isFrozen ? parent : node);
      if (holder) this.#planProperties(node, (key) => ({ kind: "property", fills: [holder], key }));
    }
  }

  /**
   * A class of steps may keep their clients in fields.
   *
   * @param {ClassBody} body
   */
  #planFields(body) {
    for (const member of body.body) {
      if (member.type === "StaticBlock" || !member.value || member.computed || !("name" in member.key)) continue;
      const { name } = member.key;
      if (isFunction(member.value)) this.#methods.set(name, [...(this.#methods.get(name) ?? []), member.value]);
      else this.#planned.set(member, { kind: "field", key: name });
    }
    for (const statement of constructorIn(body)?.body.body ?? []) {
      const assignment = statement.type === "ExpressionStatement" ? statement.expression : statement;
      if (assignment.type !== "AssignmentExpression" || assignment.left.type !== "MemberExpression") continue;
      const { object, property, computed } = assignment.left;
      if (object.type === "ThisExpression" && property.type === "Identifier" && !computed) {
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
    if (this.#syntax.isInFunction(call) && !this.#declarations.declaring.has(callee)) return;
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
      } else if (argument.type === "ObjectExpression" && pattern.type === "Identifier") {
        this.#planProperties(argument, (key) => ({ kind: "argument", fills, key }));
      } else if (pattern.type === "Identifier") {
        this.#planned.set(argument, { kind: "argument", fills });
      }
    }
  }

  /**
   * @param {ObjectExpression} object
   * @param {(key: string) => (Pick<Piece, "kind"> & Partial<Piece>) | undefined} planFor
   */
  #planProperties(object, planFor) {
    for (const property of object.properties) {
      const key = keyOf(property);
      const plan = key === undefined ? undefined : planFor(key);
      if (plan) this.#planned.set(property, plan);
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

/** @param {Node | Node[]} body Of a class. */
function constructorIn(body) {
  const members = "type" in body && body.type === "ClassBody" ? body.body : [];
  const methods = members.filter((member) => member.type === "MethodDefinition");
  return methods.find(({ kind }) => kind === "constructor")?.value;
}

/**
 * The variable that `this` stands for, in a method of an object whose properties are pieces.
 *
 * @param {Piece | undefined} piece
 * @returns {Variable | undefined}
 */
function objectAround(piece) {
  if (!piece) return undefined;
  return piece.key === undefined ? objectAround(piece.parent) : piece.fills[0];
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
