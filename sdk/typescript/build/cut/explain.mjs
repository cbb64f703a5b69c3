// Says how workflow code reaches something that only native steps have, and what to do about it.

/** @import { Node } from "estree" */
/** @import { Joined } from "../join.mjs" */
/** @import { Analysis } from "./analysis.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Piece } from "./pieces.mjs" */
/** @import { Mark } from "./reach.mjs" */

import { keyOf, rangeOf } from "./syntax.mjs";

const READ_IN_A_STEP = "Read it inside a native step and return the value, or pass the value in the workflow's input.";
const USE_IN_A_STEP = "Move the code that uses it into the function of a native step, and call that step.";
const WHOLE_MODULE =
  "This CommonJS module cannot be divided, so it is kept whole if workflow code needs any of it. " +
  "Write it with `import` and `export`, or move what needs Node.js to a module that only steps require.";
const BESIDE_DECLARATIONS =
  "This code also declares steps or workflows, so the component runs it. " +
  "If only steps need the value, give it a top-level `const` of its own, and use that inside the steps.";
const MAY_CHANGE =
  "The build cannot tell whether this statement changes the object that workflow code reads. " +
  "If it only reads the object, give it a copy, such as `structuredClone(value)`.";
const MAX_NAME_LENGTH = 60;

export class Explainer {
  #analysis;
  #joined;

  /**
   * @param {Analysis} analysis
   * @param {Joined} joined
   */
  constructor(analysis, joined) {
    this.#analysis = analysis;
    this.#joined = joined;
  }

  /**
   * @param {Need} need
   * @param {Mark} mark Of the piece that has the need.
   * @param {string} [detail] Why a package needs Node.js.
   */
  violation(need, mark, detail) {
    const chain = chainTo(mark);
    const isHosted = chain[0]?.piece.kind === "hosted body";
    const isEnvironment = need.kind === "environment" || need.kind === "env helper";

    const who = isHosted ? "a step in WebAssembly" : "workflow code";
    const name = this.#describe(need);
    const what = isEnvironment ? `the environment, through ${name}` : `${name}, which only Node.js can run`;
    const heading = `${this.#placeOf(need.node)}: ${who} reaches ${what}${detail ? ` (${detail})` : ""}`;

    let fix = isEnvironment ? READ_IN_A_STEP : USE_IN_A_STEP;
    if (isHosted) fix = "Make the step native, with the option `native: true`.";
    const lines = this.#linesOf(chain, need).map((line) => `  ${line}`);
    return [heading, ...lines, fix, ...(isHosted ? [] : this.#hintsFor(chain))].join("\n");
  }

  /**
   * For where the build keeps more than workflow code really uses.
   *
   * @param {Mark[]} chain
   */
  #hintsFor(chain) {
    const { syntax } = this.#analysis;
    const around = chain.flatMap(({ piece }) => [...syntax.ancestors(piece.node)]);
    if (around.some((node) => "callee" in node && "name" in node.callee && node.callee.name === "__commonJS")) {
      return [WHOLE_MODULE];
    }
    const [first] = chain;
    const isDeclaration = first && this.#declarationAt(first.piece) === "a declaration";
    if (isDeclaration && chain.length <= 2) return [BESIDE_DECLARATIONS];
    const isUnsure = chain.some(
      ({ isChange, link, piece }) => link?.kind === "package" || (isChange && isCall(piece.node)),
    );
    return isUnsure ? [MAY_CHANGE] : [];
  }

  /**
   * @param {Piece} piece
   * @param {Need} need
   */
  removal(piece, need) {
    const fact = `the code at ${this.#placeOf(piece.node)} is only for native steps`;
    return `${fact}, because it uses ${this.#describe(need)}, but workflow code reaches it. ${USE_IN_A_STEP}`;
  }

  /**
   * The `name` that a function has in its source.
   *
   * @param {Node} node
   */
  functionName(node) {
    const parent = this.#analysis.syntax.parentOf(node);
    const id = ("id" in node && node.id) || (parent.type === "VariableDeclarator" ? parent.id : undefined);
    return id?.type === "Identifier" ? this.#nameOf(id, id.name) : (keyOf(parent) ?? "");
  }

  /**
   * One line for each name on the way.
   *
   * @param {Mark[]} chain
   * @param {Need} need
   */
  #linesOf([first, ...rest], need) {
    const lines = [];
    let user = this.#declarationAt(first?.piece ?? this.#analysis.pieces.program);
    for (const { use, link, piece, isChange } of rest) {
      const node = use?.node ?? link?.node;
      if (!node) continue;
      const name = use ? `\`${this.#nameOf(node, use.variable.name)}\`` : this.#nameOfLinked(piece, node, isChange);
      const place = this.#placeOf(node);
      // The bundler's own helpers have no place, and a declaration does not use its own name.
      if (place && !node.type.startsWith("VariableDeclar")) lines.push(`${place}: ${user} uses ${name}`);
      user = name;
      if (isChange) user = `a statement that ${link?.kind === "package" ? "may change" : "changes"} ${name}`;
    }
    const verb = rest.at(-1)?.piece.kind === "import" ? "comes from" : "uses";
    return [...lines, `${this.#placeOf(need.node)}: ${user} ${verb} ${this.#describe(need)}`];
  }

  /**
   * What to call a piece that code gets at through an object.
   *
   * @param {Piece} piece
   * @param {Node} node The code that reads or calls it.
   * @param {boolean | undefined} isChange
   */
  #nameOfLinked(piece, node, isChange) {
    const { syntax } = this.#analysis;
    const read = node.type === "CallExpression" && piece.kind.endsWith("function") ? node.callee : node;
    const text = syntax.textOf(read);
    const isPlain = read.type === "MemberExpression" && text.length <= MAX_NAME_LENGTH && !text.includes("\n");
    if (isPlain) return `\`${text}\``;
    if (isChange) return "an object";
    if (piece.key !== undefined) return `the property \`${piece.key}\``;
    const name = this.functionName(piece.node);
    return name ? `\`${name}\`` : "a function";
  }

  /** @param {Need} need */
  #describe({ kind, name }) {
    return kind === "module" ? `"${this.#joined.specifierOf(name)}"` : `\`${name}\``;
  }

  /** @param {Piece} piece */
  #declarationAt({ node }) {
    const { syntax, declarations } = this.#analysis;
    const values = node.type === "VariableDeclaration" ? node.declarations.flatMap(({ init }) => init ?? []) : [];
    const inner = node.type === "ExpressionStatement" ? [node.expression] : values;
    const call = [...syntax.ancestors(node), ...inner].find((candidate) => declarations.kinds.has(candidate));
    const [name] = call?.type === "CallExpression" ? call.arguments : [];
    if (!call || !name) return "a declaration";
    return `${declarations.kinds.get(call)?.replace(/.* /, "")} ${syntax.textOf(name)}`;
  }

  /** @param {Node} node */
  #placeOf(node) {
    return this.#joined.originOf(rangeOf(node)[0]).place;
  }

  /**
   * The bundler numbers names that clash.
   *
   * @param {Node} node
   * @param {string} name
   */
  #nameOf(node, name) {
    return this.#joined.originOf(rangeOf(node)[0]).name ?? name;
  }
}

/** @param {Node} statement */
function isCall(statement) {
  if (statement.type !== "ExpressionStatement") return false;
  return ["CallExpression", "AwaitExpression"].includes(statement.expression.type);
}

/**
 * The marks that lead to this one, from the last declaration on the way, since that one is reason enough.
 *
 * @param {Mark} mark
 * @returns {Mark[]}
 */
function chainTo(mark) {
  const { piece, from } = mark;
  const isStart = piece.kind === "workflow code" || piece.kind === "hosted body" || from?.piece.kind === "program";
  return from && !isStart ? [...chainTo(from), mark] : [mark];
}
