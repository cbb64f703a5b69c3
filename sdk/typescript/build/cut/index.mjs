// Cuts out of the project what only its native steps need, so that the rest can run in WebAssembly.
//
// It works on the project's own modules joined into one, where every name is unique and every type is gone:
//
// 1. declarations.mjs finds the steps and workflows, and pieces.mjs divides the module into pieces.
// 2. reach.mjs marks the pieces that workflow code reaches, and those that change them. It follows the names of
//    variables (changes.mjs), and the objects and functions that flow through the program (flow/, links.mjs).
// 3. A marked piece that needs Node.js fails the build (explain.mjs).
// 4. An unmarked piece is removed if it needs Node.js or a package (removals.mjs). All else stays.

/** @import { Joined } from "../join.mjs" */

import { Analysis } from "./analysis.mjs";
import { Declarations } from "./declarations.mjs";
import { Explainer } from "./explain.mjs";
import { Reach } from "./reach.mjs";
import { chooseRemovals } from "./removals.mjs";
import { rewrite } from "./rewrite.mjs";
import { Syntax } from "./syntax.mjs";

const MAX_ERRORS = 5;

/**
 * @typedef {object} Cut
 * @property {string} code
 * @property {(source: string, detail?: string) => string | undefined} whyNeeded The error for a module that turns out
 *   to need Node.js. There is none for a module that is imported only for its effects, which can be left out.
 */

/**
 * Gives nothing if the project has no native steps to cut out.
 *
 * @param {string} tools
 * @param {Joined} joined
 * @param {boolean} nativeByDefault
 * @returns {Cut | undefined}
 */
export function cut(tools, joined, nativeByDefault) {
  if (!nativeByDefault && !joined.code.includes("native")) return undefined;
  const syntax = new Syntax(tools, joined.code);
  const declarations = new Declarations(syntax, nativeByDefault);
  if (!nativeByDefault && ![...declarations.kinds.values()].includes("native step")) return undefined;

  const analysis = new Analysis(syntax, declarations, joined);
  const { marks, violations } = new Reach(analysis);
  const explainer = new Explainer(analysis, joined);
  const errors = [...violations.values()].slice(0, MAX_ERRORS).map(({ need, mark }) => explainer.violation(need, mark));
  if (errors.length > 0) throw new Error(errors.join("\n\n"));

  return {
    code: rewrite(
      analysis,
      chooseRemovals(analysis, marks),
      (piece, need) => explainer.removal(piece, need),
      (node) => explainer.functionName(node),
    ),
    whyNeeded(source, detail) {
      for (const [piece, mark] of marks) {
        const parent = analysis.syntax.parentOf(piece.node);
        const isImport = parent.type === "ImportDeclaration" && parent.source.value === source;
        const need = isImport
          ? { kind: /** @type {const} */ ("module"), name: source, node: piece.node }
          : piece.needs.find(({ kind, name }) => kind === "module" && name === source);
        if (need) return explainer.violation(need, mark, detail);
      }
      return undefined;
    },
  };
}
