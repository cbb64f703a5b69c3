// Chooses what to remove: each unmarked piece that needs Node.js or a package, and whatever unmarked code uses it.

/** @import { Analysis } from "./analysis.mjs" */
/** @import { Need } from "./needs.mjs" */
/** @import { Piece } from "./pieces.mjs" */

import { isFunction } from "./syntax.mjs";

/**
 * Gives each piece to remove, with the need that it leads to. An import has its module as its need.
 *
 * @param {Analysis} analysis
 * @param {Map<Piece, unknown>} marked
 */
export function chooseRemovals({ syntax, pieces, changes, links }, marked) {
  /** @type {Map<Piece, Piece>} The outermost unmarked piece around each piece, which is kept or removed whole. */
  const units = new Map();
  /** @type {Set<Piece>} */
  const inNativeBody = new Set();
  for (const piece of pieces.all) {
    if (piece.kind === "native body" || (piece.parent && inNativeBody.has(piece.parent))) inNativeBody.add(piece);
    else if (!marked.has(piece)) units.set(piece, (piece.parent && units.get(piece.parent)) ?? piece);
  }

  /** @type {Map<Piece, Need>} */
  const removed = new Map();
  /** @type {Map<Piece, Piece[]>} */
  const dependents = new Map();
  for (const [piece, unit] of units) {
    const declaration = syntax.parentOf(piece.node);
    const [need] = piece.needs;
    if (declaration.type === "ImportDeclaration") {
      removed.set(unit, { kind: "module", name: String(declaration.source.value), node: piece.node });
    } else if (need && !removed.has(unit)) {
      removed.set(unit, need);
    }
    const sources = piece.uses.flatMap((use) => [...pieces.definitions(use), ...changes.changersOf(use.variable)]);
    const linked = links.from(piece).flatMap((link) => [link.piece, ...links.makersOf(link.piece)]);
    for (const source of [...sources, ...linked]) {
      const sourceUnit = units.get(source);
      if (!sourceUnit) continue;
      if (!dependents.has(sourceUnit)) dependents.set(sourceUnit, []);
      dependents.get(sourceUnit)?.push(unit);
    }
  }
  for (const [unit, need] of removed) {
    for (const dependent of dependents.get(unit) ?? []) if (!removed.has(dependent)) removed.set(dependent, need);
  }

  // A function that a factory only hands to a native step goes too, so that an edit to it rebuilds nothing.
  for (const unit of new Set(units.values())) {
    const value = unit.node.type === "Property" ? unit.node.value : unit.node;
    const isPassed = unit.kind === "argument" || (unit.kind === "property" && unit.parent?.kind === "argument");
    if (isPassed && isFunction(value) && !dependents.has(unit) && !removed.has(unit)) {
      removed.set(unit, { kind: "node", name: "a native step's function", node: value });
    }
  }
  return removed;
}
