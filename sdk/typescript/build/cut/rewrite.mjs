// Writes the module without its removed pieces. Every line keeps its number, so the source map still holds.

/** @import { Node } from "estree" */
/** @import { Analysis } from "./analysis.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Piece } from "./pieces.mjs" */

import { loadedBy } from "./imports.mjs";
import { isFunction, keyOf, rangeOf } from "./syntax.mjs";

/** The name under which the module imports runtime/removed.ts. */
const REMOVED = "__reprise";

/** @typedef {{ range: [start: number, end: number], text: string }} Edit */

/**
 * @param {Analysis} analysis
 * @param {Map<Piece, Need>} removed
 * @param {(piece: Piece, need: Need) => string} reasonFor What to say if a removed piece is used after all.
 * @param {(node: Node) => string} nameOf The `name` of a function, which a step may be called after.
 */
export function rewrite({ syntax, pieces }, removed, reasonFor, nameOf) {
  /** @type {Edit[]} */
  const edits = [];
  const removedNodes = new Set([...removed.keys()].map((piece) => piece.node));
  for (const [piece, need] of removed) {
    const parent = syntax.parentOf(piece.node);
    if (parent.type !== "ImportDeclaration") {
      edits.push(
        replacementFor(piece, parent, piece.kind === "function" ? nameOf(piece.node) : "", () =>
          JSON.stringify(reasonFor(piece, need)),
        ),
      );
    } else if (parent.specifiers.every((specifier) => removedNodes.has(specifier))) {
      edits.push({ range: rangeOf(parent), text: "" });
    }
  }
  for (const { kind, node } of pieces.all) {
    if (kind === "native body") edits.push({ range: rangeOf(node), text: `${REMOVED}.nativeBody` });
  }
  for (const node of syntax.nodes) {
    // The bundler follows only a plain `require`.
    if (node.type === "CallExpression" && loadedBy(node)) edits.push({ range: rangeOf(node.callee), text: "require" });
  }
  return `${applyEdits(syntax.code, edits)}\nimport * as ${REMOVED} from "reprise:removed";\n`;
}

/**
 * @param {Piece} piece
 * @param {Node} parent
 * @param {string} name
 * @param {() => string} reason
 * @returns {Edit}
 */
function replacementFor({ kind, node, key }, parent, name, reason) {
  const range = rangeOf(node);
  if (kind === "statement") return { range, text: node.type === "VariableDeclarator" ? "{} = 0" : ";" };
  // It reads a property that no object has, and binds no name.
  if (kind === "binding") return { range, text: `"reprise:removed": {} = 0` };
  if (kind === "made function") return { range, text: `${REMOVED}.removedFunction(${reason()})` };
  if (kind === "field") {
    const removal = `${REMOVED}.removeField(this, ${JSON.stringify(key)}, ${reason()});`;
    if (node.type !== "PropertyDefinition") return { range, text: removal };
    const prefix = node.static ? "static " : "";
    if (node.key.type !== "PrivateIdentifier") return { range, text: `${prefix}#removed${range[0]} = ${removal}` };
    return { range, text: `${prefix}get #${key}() { ${REMOVED}.useRemoved(${reason()}); }` };
  }
  if (kind === "function" && isFunction(node)) {
    const isMethod =
      parent.type === "MethodDefinition" || (parent.type === "Property" && (parent.method || parent.kind !== "init"));
    if (!isMethod && node.type !== "FunctionDeclaration")
      return { range, text: `${REMOVED}.removedFunction(${reason()}, ${JSON.stringify(name)})` };
    return { range: rangeOf(node.body), text: `{ ${REMOVED}.useRemoved(${reason()}); }` };
  }
  if (node.type !== "Property") return { range, text: "void 0" };
  // A parameter that takes the object apart reads every property, so a getter would throw for nothing.
  const quoted = JSON.stringify(keyOf(node));
  return {
    range,
    text: key === undefined ? `${quoted}: void 0` : `get ${quoted}() { ${REMOVED}.useRemoved(${reason()}); }`,
  };
}

/**
 * @param {string} code
 * @param {Edit[]} edits
 */
export function applyEdits(code, edits) {
  let written = "";
  let position = 0;
  for (const { range, text } of edits.toSorted((a, b) => a.range[0] - b.range[0] || b.range[1] - a.range[1])) {
    const [start, end] = range;
    // It is inside an edit that has been made.
    if (start < position) continue;
    written += code.slice(position, start) + text + code.slice(start, end).replace(/[^\n]/g, "");
    position = end;
  }
  return written + code.slice(position);
}
