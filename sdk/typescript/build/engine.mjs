// The JavaScript engine with our WIT bound into it, and the parts of ComponentizeJS that work on it.
//
// ComponentizeJS does three things in each build: it binds the WIT, it has Wizer run the project's top-level code, and
// it wraps the result as a component. Only the second depends on the project, and the others take ten times as long.
// So we call its parts ourselves, and keep their results beside the tools.

import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { tuneBindings } from "./bindings.mjs";
import { digest, writeWhole } from "./cache.mjs";

const CONTRACT = resolve(import.meta.dirname, "../../../wit/workflow.wit");
const FEATURES = ["stdio", "random", "clocks", "http"];
const WORLD = `package reprise:typescript;

world guest {
  include reprise:workflow/workflow@1.0.0;
  import wasi:cli/environment@0.2.12;
  import wasi:filesystem/preopens@0.2.12;
}
`;

/** The files whose code decides what a component holds, apart from its bundle. */
const RECIPE = ["bindings.mjs", "componentize.mjs", "engine.mjs", "snapshot.mjs", "transplant.mjs"];

/**
 * @typedef {{ params: string[], paramptr: boolean, ret?: string, retptr: boolean, retsize: number }} Signature
 *
 * @typedef {object} Spliced
 * @property {Uint8Array} wasm
 * @property {string} jsBindings
 * @property {[name: string, Signature][]} exports
 * @property {[module: string, name: string, argumentCount: number][]} imports
 *
 * @typedef {[wasm: Uint8Array, features: string[], world: undefined, witPath: string, worldName: string]} Target
 *
 * @typedef {object} Library What we use of the tools' modules.
 * @property {string} default The path of Wizer.
 * @property {(folders: Record<string, string>) => void} _setPreopens
 * @property {{ spliceBindings(...all: [...Target, boolean]): Spliced, stubWasi(...all: Target): Uint8Array }} splicer
 * @property {() => URL} preview1AdapterReactorPath
 * @property {(module: Uint8Array, adapters: [string, Uint8Array][]) => Promise<Uint8Array>} componentNew
 * @property {(component: Uint8Array, metadata: [string, string[][]][]) => Promise<Uint8Array>} metadataAdd
 */

export class Engine {
  #tools;

  /** @param {string} tools */
  constructor(tools) {
    this.#tools = tools;
    const recipe = RECIPE.map((file) => readFileSync(join(import.meta.dirname, file)));
    /** Differs for each WIT, each release of the tools, and each way of using them. */
    this.folder = join(tools, "..", `engine-${digest(readFileSync(CONTRACT), ...recipe)}`);
    this.module = join(this.folder, "engine.wasm");
    this.bindings = join(this.folder, "bindings/initializer.js");
  }

  /** Binds the WIT if that is still to do, and gives the variables from which the engine learns of its functions. */
  async prepare() {
    const path = join(this.folder, "variables.json");
    if (!existsSync(path)) {
      const bare = readFileSync(this.#path("componentize-js/lib/starlingmonkey_embedding.wasm"));
      const spliced = await this.#withSplicer((splicer, wit) =>
        splicer.spliceBindings(bare, FEATURES, undefined, wit, "guest", false),
      );
      mkdirSync(join(this.bindings, ".."), { recursive: true });
      writeWhole(this.module, spliced.wasm);
      writeWhole(this.bindings, tuneBindings(spliced, this.#tools));
      writeWhole(path, JSON.stringify(variablesFor(spliced)));
    }
    /** @type {unknown} */
    const variables = JSON.parse(readFileSync(path, "utf8"));
    return /** @type {Record<string, string>} */ (variables);
  }

  async wizer() {
    return (await this.#load("wizer/index.js")).default;
  }

  /**
   * Makes a component of a snapshot of the engine.
   *
   * @param {Uint8Array} snapshot
   */
  async wrap(snapshot) {
    const module = await this.#withSplicer((splicer, wit) =>
      splicer.stubWasi(snapshot, FEATURES, undefined, wit, "guest"),
    );
    const { componentNew, metadataAdd, preview1AdapterReactorPath } = await this.#load("jco/dist/api.js");
    const component = await componentNew(module, [
      ["wasi_snapshot_preview1", readFileSync(preview1AdapterReactorPath())],
    ]);
    return metadataAdd(component, [["language", [["JavaScript", ""]]]]);
  }

  /**
   * @template T
   * @param {(splicer: Library["splicer"], wit: string) => T} use
   */
  async #withSplicer(use) {
    // The same each time, since the splicer asks for its folders only once.
    const wit = join(this.folder, `wit-${process.pid}`);
    try {
      cpSync(this.#path("jco/lib/wit/builtin/0.2.12"), join(wit, "deps"), { recursive: true });
      cpSync(CONTRACT, join(wit, "deps/reprise/workflow.wit"));
      writeFileSync(join(wit, "world.wit"), WORLD);
      // The splicer is itself WebAssembly, and sees only the folders that it is given.
      const { _setPreopens } = await this.#load("preview2-shim/dist/nodejs/filesystem.js");
      _setPreopens({ [wit]: wit });
      const { splicer } = await this.#load("componentize-js/lib/spidermonkey-embedding-splicer.js");
      return use(splicer, wit);
    } finally {
      rmSync(wit, { recursive: true, force: true });
    }
  }

  /**
   * @param {string} path
   * @returns {Promise<Library>}
   */
  #load(path) {
    return import(pathToFileURL(this.#path(path)).href);
  }

  /** @param {string} path */
  #path(path) {
    return join(this.#tools, "@bytecodealliance", path);
  }
}

/** @param {Spliced} spliced */
function variablesFor({ exports, imports }) {
  /** @type {Record<string, string>} */
  const variables = { DEBUG: "", SOURCE_NAME: "source.js", FEATURE_CLOCKS: "1" };
  variables.EXPORT_CNT = String(exports.length);
  for (const [index, [name, { params, paramptr, ret = "", retptr, retsize }]] of exports.entries()) {
    variables[`EXPORT${index}_NAME`] = name;
    variables[`EXPORT${index}_ARGS`] = (paramptr ? "*" : "") + params.join(",");
    variables[`EXPORT${index}_RET`] = (retptr ? "*" : "") + ret;
    variables[`EXPORT${index}_RETSIZE`] = String(retsize);
  }
  variables.IMPORT_CNT = String(imports.length);
  for (const [index, [, name, argumentCount]] of imports.entries()) {
    variables[`IMPORT${index}_NAME`] = name;
    variables[`IMPORT${index}_ARGCNT`] = String(argumentCount);
  }
  return variables;
}
