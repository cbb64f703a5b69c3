// How esbuild is run to make a component's bundle, and how its result is read.

/** @import { BuildOptions, BuildResult, Plugin } from "esbuild" */
/** @import { Project } from "./project.mjs" */

import { join } from "node:path";

import { IMPORT_META } from "../src/runtime/missing.mjs";
import { SDK } from "./modules.mjs";
import { Origins } from "./origins.mjs";

/**
 * @param {Project} project
 * @param {string} scratch
 * @param {string} main
 * @param {Plugin[]} plugins
 * @returns {BuildOptions}
 */
export function optionsFor(project, scratch, main, plugins) {
  // The runtime comes first, so that the project's modules find the globals that it replaces.
  const contents = `export * from ${JSON.stringify(join(SDK, "runtime/exports.ts"))};
    import { finishLoading } from ${JSON.stringify(join(SDK, "runtime/load.ts"))};
    import ${JSON.stringify(main)};
    finishLoading();`;
  return {
    stdin: { contents, resolveDir: project.folder },
    absWorkingDir: project.folder,
    outfile: join(scratch, "bundle.js"),
    write: false,
    bundle: true,
    format: "esm",
    target: "es2024",
    define: { "import.meta": IMPORT_META },
    conditions: ["module", "reprise-component"],
    external: ["reprise:*", "wasi:*"],
    plugins: [findSdk, ...plugins],
    sourcemap: "external",
    sourcesContent: false,
    logLevel: "silent",
  };
}

/**
 * @param {BuildResult} result
 * @param {Project} project
 * @param {string} scratch
 */
export function outputOf({ outputFiles = [] }, project, scratch) {
  const text = (/** @type {string} */ ending) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? "";
  return { code: text(".js"), origins: new Origins(text(".map"), { project: project.folder, output: scratch }) };
}

/** @type {Plugin} */
const findSdk = {
  name: "reprise-sdk",
  setup(build) {
    build.onResolve({ filter: /^reprise$/ }, () => ({ path: join(SDK, "index.ts") }));
    build.onResolve({ filter: /^reprise:removed$/ }, () => ({ path: join(SDK, "runtime/removed.ts") }));
    build.onResolve({ filter: /^(node:|reprise\/(client|testing)$)/ }, ({ path }) => ({
      errors: [{ text: `Could not resolve "${path}"` }],
    }));
  },
};
