// Says how workflow code reaches something that only native steps have, and what to do about it.

/** @import { Node } from "estree" */
/** @import { Joined } from "../join.mjs" */
/** @import { Analysis } from "./analysis.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Piece } from "./pieces.mjs" */
/** @import { Mark } from "./reach.mjs" */

import { rangeOf } from "./syntax.mjs";

const READ_IN_A_STEP = "Read it inside a native step and return the value, or pass the value in the workflow's input.";
const USE_IN_A_STEP = "Move the code that uses it into the function of a native step, and call that step.";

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
    const marks = [];
    for (let link = /** @type {Mark | undefined} */ (mark); link; link = link.from) marks.unshift(link);
    // The chain begins at the last declaration on the way, since that one is reason enough.
    const start = marks.findLastIndex(({ piece }) => piece.kind === "workflow code" || piece.kind === "hosted body");
    const first = marks[Math.max(start, 1)] ?? mark;
    const isHosted = first.piece.kind === "hosted body";

    const lines = [];
    let user = this.#declarationAt(first.piece);
    for (const { use, piece, isChange } of marks.slice(Math.max(start, 1) + 1)) {
      if (!use) continue;
      const name = `\`${this.#nameOf(use.node, use.variable.name)}${piece.key ? `.${piece.key}` : ""}\``;
      const place = this.#placeOf(use.node);
      // The bundler's own helpers have no place.
      if (place && !use.node.type.startsWith("VariableDeclar")) lines.push(`${place}: ${user} uses ${name}`);
      user = isChange ? `a statement that changes ${name}` : name;
    }
    const what = this.#describe(need);
    lines.push(`${this.#placeOf(need.node)}: ${user} ${mark.piece.kind === "import" ? "comes from" : "uses"} ${what}`);

    const isEnvironment = need.kind === "environment" || need.kind === "env helper";
    const who = isHosted ? "a step in WebAssembly" : "workflow code";
    const which = isEnvironment ? `the environment, through ${what}` : `${what}, which only Node.js can run`;
    const fix = isHosted
      ? "Make the step native, with the option `native: true`."
      : isEnvironment
        ? READ_IN_A_STEP
        : USE_IN_A_STEP;
    const heading = `${this.#placeOf(need.node)}: ${who} reaches ${which}${detail ? ` (${detail})` : ""}`;
    return [heading, ...lines.map((line) => `  ${line}`), fix].join("\n");
  }

  /**
   * @param {Piece} piece
   * @param {Need} need
   */
  removal(piece, need) {
    const place = this.#placeOf(piece.node);
    return `the code at ${place} is only for native steps, because it uses ${this.#describe(need)}, but workflow code reaches it. ${USE_IN_A_STEP}`;
  }

  /** @param {Need} need */
  #describe({ kind, name }) {
    return kind === "module" ? `"${this.#joined.specifierOf(name)}"` : `\`${name}\``;
  }

  /** @param {Piece} piece */
  #declarationAt({ node }) {
    const { syntax, declarations } = this.#analysis;
    const call = [
      ...syntax.ancestors(node),
      ...("declarations" in node ? node.declarations.flatMap(({ init }) => init ?? []) : []),
    ].find((one) => declarations.kinds.has(one));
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
