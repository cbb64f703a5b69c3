// Reads a source map, to say where a part of a bundle came from.

import { SourceMap } from "node:module";
import { relative, resolve } from "node:path";

import { SDK } from "./modules.mjs";

export class Origins {
  #map;
  #folders;
  /** @type {Map<string, string>} */
  #files = new Map();

  /**
   * @param {string} map
   * @param {{ project: string, output: string }} folders The map's paths begin at `output`.
   */
  constructor(map, folders) {
    /** @type {unknown} */
    const payload = JSON.parse(map);
    this.#map = new SourceMap(/** @type {import("node:module").SourceMapPayload} */ (payload));
    this.#folders = folders;
  }

  /**
   * Gives `file:line`, which is empty for the SDK's own code, and the author's name if the bundler has changed it.
   *
   * @param {number} line From 0, as is the column.
   * @param {number} column
   * @returns {{ place: string, name?: string }}
   */
  at(line, column) {
    const entry = this.#map.findEntry(line, column);
    // Code that the bundler added has an entry without a source.
    if (!("originalSource" in entry) || !entry.originalSource) return { place: "" };
    const file = this.#fileOf(entry.originalSource);
    const { name } = /** @type {{ name?: string }} */ (entry);
    return { place: file && `${file}:${entry.originalLine + 1}`, name };
  }

  /** @param {string} source */
  #fileOf(source) {
    let file = this.#files.get(source);
    if (file === undefined) {
      const path = resolve(this.#folders.output, decodeURIComponent(source));
      const isSdk = path.startsWith(SDK) || source.endsWith("<stdin>");
      file = isSdk ? "" : relative(this.#folders.project, path).replaceAll("\\", "/");
      this.#files.set(source, file);
    }
    return file;
  }
}
