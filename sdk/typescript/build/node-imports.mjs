// After a bundle has failed, finds the imports of the project that lead to modules of Node.js.

/** @import { BuildFailure, BuildOptions, Metafile, Plugin } from "esbuild" */

import { readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";

import { loadTool } from "./install.mjs";
import { packageRoot, SDK_MODULES } from "./modules.mjs";

/**
 * @typedef {object} NodeImport
 * @property {string} importer A file of the project.
 * @property {string} specifier What that file imports: a package, or the module of Node.js itself.
 * @property {string} builtin The module of Node.js, or a native addon.
 */

/**
 * Gives none if the bundle failed for another reason.
 *
 * @param {string} tools
 * @param {BuildOptions} options
 * @param {unknown} failure
 * @returns {Promise<NodeImport[]>}
 */
export async function findNodeImports(tools, options, failure) {
  const { errors = [] } = /** @type {Partial<BuildFailure>} */ (failure);
  const unresolved = new Set(errors.flatMap(({ text }) => /^Could not resolve "(.*)"$/.exec(text)?.[1] ?? []));
  const needsNode = (/** @type {string} */ path) =>
    path.endsWith(".node") ||
    (unresolved.has(path) && (isBuiltin(path) || path.startsWith("node:") || SDK_MODULES.has(path)));

  /** @type {Plugin} */
  const leaveUnresolved = {
    name: "reprise-unresolved",
    setup(build) {
      build.onResolve({ filter: /./ }, ({ path }) =>
        unresolved.has(path) || needsNode(path) ? { external: true } : undefined,
      );
    },
  };
  const plugins = [leaveUnresolved, ...(options.plugins ?? [])];
  const { metafile } = await loadTool(tools, "esbuild")
    .build({ ...options, plugins, metafile: true, sourcemap: false })
    .catch(() => ({ metafile: undefined }));
  if (!metafile) return [];

  const ownFiles = Object.entries(metafile.inputs).filter(([file]) => packageRoot(file) === undefined);
  return ownFiles.flatMap(([importer, { imports }]) =>
    imports.flatMap(({ path, original = path, external }) => {
      if (!external && packageRoot(path) === undefined) return [];
      const builtin = [...reachableFrom(path, metafile)].find(needsNode);
      return builtin === undefined ? [] : [{ importer, specifier: original, builtin }];
    }),
  );
}

/**
 * @param {NodeImport} nodeImport
 * @param {string} folder
 */
export function explainNodeImport({ importer, specifier, builtin }, folder) {
  const lines = readFileSync(join(folder, importer), "utf8").split("\n");
  const line = lines.findIndex((text) => text.includes(`"${specifier}"`) || text.includes(`'${specifier}'`)) + 1;
  const relation = SDK_MODULES.has(builtin) ? "needs" : "is part of";
  const what = specifier === builtin ? `"${specifier}" ${relation}` : `"${specifier}" needs "${builtin}" from`;
  return `${importer}:${line}: ${what} Node.js, which WebAssembly does not have.`;
}

/**
 * @param {string} path
 * @param {Metafile} metafile
 */
function reachableFrom(path, { inputs }) {
  const found = new Set([path]);
  for (const file of found) inputs[file]?.imports.forEach((imported) => found.add(imported.path));
  return found;
}
