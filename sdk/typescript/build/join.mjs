// Joins the project's own modules into one, for the cut. Packages and the SDK stay imports.

/** @import { OnResolveArgs, Plugin } from "esbuild" */
/** @import { Project } from "./project.mjs" */

import { isBuiltin } from "node:module";
import { join, resolve } from "node:path";

import { rewriteCommonJs } from "./commonjs.mjs";
import { loadTool } from "./install.mjs";
import { isOwn, LIKE_NODE, NESTED, packageRoot, resolveAsUsual, SDK_MODULES } from "./modules.mjs";
import { Origins } from "./origins.mjs";

/**
 * @typedef {object} External An import that is left in the joined module.
 * @property {OnResolveArgs} request As the project wrote it.
 * @property {string} package The same for all the modules of one package.
 * @property {"node" | "late" | "package" | "missing"} kind A late one is the project's own, but loaded with `import()`.
 */

export class Joined {
  /** @type {Origins | undefined} */
  #origins;
  #folders;

  /**
   * @param {{ code: string, map: string }} output
   * @param {Map<string, External>} externals By their path in `code`.
   * @param {{ project: string, output: string }} folders
   */
  constructor({ code, map }, externals, folders) {
    this.code = code;
    this.map = map;
    this.externals = externals;
    this.#folders = folders;
  }

  /** @param {string} source */
  specifierOf(source) {
    return this.externals.get(source)?.request.path ?? source;
  }

  /** @param {string} source */
  packageOf(source) {
    return this.externals.get(source)?.package ?? source;
  }

  /** @param {number} offset In `code`. */
  originOf(offset) {
    this.#origins ??= new Origins(this.map, this.#folders);
    const lines = this.code.slice(0, offset).split("\n");
    return this.#origins.at(lines.length - 1, lines.at(-1)?.length ?? 0);
  }
}

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} scratch
 */
export async function joinModules(tools, project, scratch) {
  const { joined, inputs } = await joinSources(tools, project, scratch, new Map());
  if (!joined.code.includes("__commonJS(")) return joined;
  try {
    const sources = rewriteCommonJs(tools, project.folder, inputs);
    return (await joinSources(tools, project, scratch, sources)).joined;
  } catch {
    // The modules do what only CommonJS allows, such as assigning to another's exports. They are then kept whole.
    return joined;
  }
}

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} scratch
 * @param {Map<string, string>} sources To use in place of the files at these paths.
 */
async function joinSources(tools, project, scratch, sources) {
  /** @type {Plugin} */
  const useSources = {
    name: "reprise-sources",
    setup(build) {
      build.onLoad({ filter: /\.c?js$/ }, ({ path }) =>
        sources.has(path) ? { contents: sources.get(path) } : undefined,
      );
    },
  };
  /** @type {Map<string, External>} */
  const externals = new Map();
  const { outputFiles, metafile } = await loadTool(tools, "esbuild").build({
    ...LIKE_NODE,
    stdin: { contents: `import ${JSON.stringify(resolve(project.folder, project.main))};`, resolveDir: project.folder },
    absWorkingDir: project.folder,
    outfile: join(scratch, "joined.js"),
    write: false,
    bundle: true,
    format: "esm",
    target: "es2024",
    plugins: [leavePackages(externals), useSources],
    metafile: true,
    sourcemap: "external",
    sourcesContent: false,
    logLevel: "silent",
  });
  const text = (/** @type {string} */ ending) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? "";
  const folders = { project: project.folder, output: scratch };
  return { joined: new Joined({ code: text(".js"), map: text(".map") }, externals, folders), inputs: metafile.inputs };
}

/**
 * @param {Map<string, External>} externals
 * @returns {Plugin}
 */
function leavePackages(externals) {
  return {
    name: "reprise",
    setup(build) {
      build.onResolve({ filter: /./ }, async (request) => {
        if (request.pluginData === NESTED) return undefined;
        if (request.path === "reprise") return { external: true };
        const isLate = request.kind === "dynamic-import";
        if (/^[./]/.test(request.path) && !isLate && !request.path.includes("node_modules")) return undefined;

        /** @type {(kind: External["kind"], file: string) => { path: string, external: true }} */
        const leave = (kind, file) => {
          const path = `external:${request.path}:${file}`;
          externals.set(path, { request, kind, package: packageRoot(file) ?? file });
          return { path, external: true };
        };
        if (SDK_MODULES.has(request.path) || isBuiltin(request.path)) return leave("node", request.path);
        // A package that does not resolve is an error only in the half of the project that needs it.
        const { path, errors } = await resolveAsUsual(build, request);
        if (errors.length > 0) return leave("missing", join(request.resolveDir, request.path));
        if (!isOwn(path)) return leave("package", path);
        // esbuild would wrap a late module, and all that it imports, in functions that hide their statements.
        return isLate ? leave("late", path) : undefined;
      });
    },
  };
}
