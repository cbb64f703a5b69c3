// All that the cut knows about the joined module before it decides anything.

import { Changes } from "./changes.mjs";
import { Flow } from "./flow/index.mjs";
import { Links } from "./links.mjs";
import { Pieces } from "./pieces.mjs";

export class Analysis {
  /**
   * @param {import("./syntax.mjs").Syntax} syntax
   * @param {import("./declarations.mjs").Declarations} declarations
   * @param {import("../join.mjs").Joined} joined
   */
  constructor(syntax, declarations, joined) {
    this.syntax = syntax;
    this.declarations = declarations;
    this.pieces = new Pieces(this.syntax, this.declarations);
    this.changes = new Changes(this.syntax, this.declarations, this.pieces, (source) => joined.packageOf(source));
    this.links = new Links(new Flow(this.syntax, this.declarations, joined), this.pieces);
  }
}
