// Bundles what the cut has left of a project, and refuses the packages in it that need Node.js or the environment.

/** @import { Plugin } from "esbuild" */
/** @import { Cut } from "./cut/index.mjs" */
/** @import { Joined } from "./join.mjs" */
/** @import { Project } from "./project.mjs" */

import { join, resolve } from "node:path";

import { optionsFor, outputOf } from "./bundle-options.mjs";
import { loadTool } from "./install.mjs";
import { NESTED, packageRoot, resolveAsUsual } from "./modules.mjs";
import { findNodeImports } from "./node-imports.mjs";
import { findEnvironmentReads, withImporters } from "./package-environment.mjs";

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} scratch
 * @param {Joined} joined
 * @param {Cut} remainder
 */
export async function bundleCut(tools, project, scratch, joined, remainder) {
  /** @type {Set<string>} Modules that need Node.js, and that the project imports only for their effects. */
  const leftOut = new Set();
  /** @type {Set<string>} */
  const errors = new Set();
  /** @type {(source: string, detail?: string) => void} */
  const refuse = (source, detail) => {
    const error = remainder.whyNeeded(source, detail);
    if (error === undefined) leftOut.add(source);
    else errors.add(error);
  };
  for (const [source, { kind }] of joined.externals) {
    if (kind === "node") refuse(source);
    if (kind === "late") refuse(source, "it is loaded with `import()`; import it at the top of the file");
  }

  const main = join(scratch, project.isModule ? "cut.mjs" : "cut.js");
  const options = optionsFor(project, scratch, main, [loadCut(main, joined, remainder, leftOut, refuse)]);
  // Otherwise esbuild writes "development" in its place, and the read cannot be found.
  options.define = { ...options.define, "process.env.NODE_ENV": "process.env.NODE_ENV" };
  const esbuild = loadTool(tools, "esbuild");
  const build = () => {
    if (errors.size > 0) throw new Error([...errors].join("\n\n"));
    return esbuild.build({ ...options, metafile: true });
  };
  const result = await build().catch(async (/** @type {unknown} */ cause) => {
    const found = await findNodeImports(tools, options, cause);
    if (found.length === 0 && errors.size === 0) throw cause;
    for (const { specifier, builtin } of found) refuse(specifier, `it needs "${builtin}"`);
    return build();
  });

  const { code, origins } = outputOf(result, project, scratch);
  const reads = findEnvironmentReads(tools, code, origins);
  for (const [file, place] of reads) {
    const roots = withImporters(file, result.metafile).map((one) => packageRoot(resolve(project.folder, one)));
    for (const [source, external] of joined.externals) {
      if (roots.includes(external.package)) refuse(source, `it reads the environment, at ${place}`);
    }
  }
  return reads.size === 0 ? result : build();
}

/**
 * @param {string} main
 * @param {Joined} joined
 * @param {Cut} remainder
 * @param {Set<string>} leftOut
 * @param {(source: string) => void} refuse Is called for each package that exports something only for Node.js.
 * @returns {Plugin}
 */
function loadCut(main, joined, remainder, leftOut, refuse) {
  const map = `//# sourceMappingURL=data:application/json;base64,${Buffer.from(joined.map).toString("base64")}`;
  return {
    name: "reprise-cut",
    setup(build) {
      build.onResolve({ filter: /cut\.m?js$/ }, ({ path }) => (path === main ? { path } : undefined));
      build.onLoad({ filter: /cut\.m?js$/ }, ({ path }) =>
        path === main ? { contents: remainder.code + map } : undefined,
      );
      build.onLoad({ filter: /./, namespace: "left-out" }, () => ({ contents: "" }));
      build.onResolve({ filter: /^external:/ }, async ({ path, kind, pluginData }) => {
        const external = joined.externals.get(path);
        if (!external || pluginData === NESTED) return undefined;
        const { request } = external;
        if (!leftOut.has(path)) {
          const resolved = await resolveAsUsual(build, { ...request, kind });
          if (resolved.errors.length === 0) return resolved;
          if (external.kind !== "missing") refuse(path);
        }
        if (leftOut.has(path)) return { path: request.path, namespace: "left-out" };
        return { errors: [{ text: `${request.importer} imports "${request.path}", which is not installed` }] };
      });
    },
  };
}
