// After a bundle has failed, finds the imports of the project that lead to modules of Node.js.

/** @import { BuildFailure, BuildOptions, Message, Metafile, Plugin } from "esbuild" */

import { readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";

import { loadTool } from "./install.mjs";
import { packageRoot, SDK_MODULES } from "./modules.mjs";

/**
 * @typedef {object} NodeImport
 * @property {string} importer A file of the project.
 * @property {string} specifier What that file imports: a package, or the module of Node.js itself.
 * @property {string} builtin The module of Node.js, or the addon, that it leads to.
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
  const unresolved = new Map(errors.map((error) => [/^Could not resolve "(.*)"$/.exec(error.text)?.[1], error]));
  const needsNode = (/** @type {string} */ path) => path.endsWith(".node") || isForNodeOnly(path, unresolved.get(path));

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
  const place = `${importer}:${line}: "${specifier}"`;
  if (!isPartOfNode(builtin)) {
    return `${place} needs Node.js${specifier === builtin ? "" : `, for "${builtin}"`}, and cannot run in WebAssembly.`;
  }
  const relation = specifier === builtin ? "is part of" : `needs "${builtin}" from`;
  return `${place} ${relation} Node.js, which WebAssembly does not have.`;
}

/**
 * @param {string} path
 * @param {Message | undefined} error Why it does not resolve, if it does not.
 */
function isForNodeOnly(path, error) {
  if (!error) return false;
  // A package with an addon points other runtimes to a file that is not installed, or exports nothing for them.
  const isInPackage = packageRoot(error.location?.file ?? "") !== undefined;
  const isNotExported = error.notes.some(({ text }) => text.includes("is not currently exported"));
  return isPartOfNode(path) || SDK_MODULES.has(path) || isInPackage || isNotExported;
}

/** @param {string} path */
function isPartOfNode(path) {
  return isBuiltin(path) || path.startsWith("node:");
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
