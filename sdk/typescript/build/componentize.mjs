// Runs a module once inside the JavaScript engine, and saves the two as a component.

import { cp, readFile, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { improveGenerator } from "./bindings.mjs";

const CONTRACT = resolve(import.meta.dirname, "../../../wit/workflow.wit");

const WORLD = `package reprise:typescript;

world guest {
  include reprise:workflow/workflow@1.0.0;
  import wasi:cli/environment@0.2.12;
  import wasi:filesystem/preopens@0.2.12;
}
`;

/**
 * @typedef {object} Tools What we use of their modules.
 * @property {(folders: Record<string, string>) => void} _setPreopens
 * @property {{ spliceBindings: import("./bindings.mjs").Generator }} splicer
 * @property {(options: object) => Promise<{ component: Uint8Array }>} componentize
 */

/**
 * @param {string} tools
 * @param {string} sourcePath
 * @returns {Promise<Uint8Array>}
 */
export async function componentize(tools, sourcePath) {
  /**
   * @param {string} path
   * @returns {Promise<Tools>}
   */
  const load = (path) => import(pathToFileURL(join(tools, "@bytecodealliance", path)).href);
  const scratch = dirname(sourcePath);
  const witPath = join(scratch, "wit");
  await cp(join(tools, "@bytecodealliance/jco/lib/wit/builtin/0.2.12"), join(witPath, "deps"), { recursive: true });
  await cp(CONTRACT, join(witPath, "deps/reprise/workflow.wit"));
  await writeFile(join(witPath, "world.wit"), WORLD);

  // The binding generator is itself WebAssembly, and sees only the folders that it is given.
  const { _setPreopens } = await load("preview2-shim/dist/nodejs/filesystem.js");
  _setPreopens({ [witPath]: witPath });

  // componentize-js has no option for its bindings, so we stand in for the generator that it calls.
  const { splicer } = await load("componentize-js/lib/spidermonkey-embedding-splicer.js");
  splicer.spliceBindings = improveGenerator(splicer.spliceBindings, tools, WORLD + (await readFile(CONTRACT, "utf8")));

  // So that stack frames name the module by the same path in every build.
  process.chdir(scratch);
  const { componentize } = await load("componentize-js/src/componentize.js");
  const { component } = await componentize({
    sourcePath,
    witPath,
    worldName: "guest",
    disableFeatures: ["fetch-event"],
  });
  return component;
}
