// All that the cut knows about the joined module before it decides anything.

import { Changes } from "./changes.mjs";
import { Declarations } from "./declarations.mjs";
import { Flow } from "./flow/index.mjs";
import { Links } from "./links.mjs";
import { Pieces } from "./pieces.mjs";
import { Syntax } from "./syntax.mjs";

export class Analysis {
  /**
   * @param {string} tools
   * @param {import("../join.mjs").Joined} joined
   * @param {boolean} nativeByDefault
   */
  constructor(tools, joined, nativeByDefault) {
    this.syntax = new Syntax(tools, joined.code);
    this.declarations = new Declarations(this.syntax, nativeByDefault);
    this.pieces = new Pieces(this.syntax, this.declarations);
    this.changes = new Changes(this.syntax, this.declarations, this.pieces, (source) => joined.packageOf(source));
    this.links = new Links(new Flow(this.syntax, this.declarations, joined), this.pieces);
  }
}
