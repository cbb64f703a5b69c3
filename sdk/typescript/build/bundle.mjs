// Joins the project, the packages that its component needs, and the SDK into one module.

/** @import { BuildOptions, BuildResult, Plugin } from "esbuild" */
/** @import { Cut } from "./cut/index.mjs" */
/** @import { Joined } from "./join.mjs" */
/** @import { Project } from "./project.mjs" */

import { join, resolve } from "node:path";

import { IMPORT_META } from "../src/runtime/missing.mjs";
import { cut } from "./cut/index.mjs";
import { loadTool } from "./install.mjs";
import { joinModules } from "./join.mjs";
import { NESTED, packageRoot, resolveAsUsual, SDK } from "./modules.mjs";
import { explainNodeImport, findNodeImports } from "./node-imports.mjs";
import { Origins } from "./origins.mjs";
import { findEnvironmentReads, withImporters } from "./package-environment.mjs";
import { nativeRemedy, OPT_IN } from "./project.mjs";

/**
 * @typedef {object} Bundle
 * @property {Record<string, string>} files By name. The engine begins at bundle.js.
 * @property {string[]} origins Where each line of bundle.js came from.
 * @property {(place: string) => string | undefined} whyNeeded How workflow code reaches the package at a `file:line`.
 */

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} scratch Nothing is written there, but source maps begin at it.
 * @returns {Promise<Bundle>}
 */
export async function bundle(tools, project, scratch) {
  const joined = await joinModules(tools, project, scratch).catch((/** @type {unknown} */ error) => {
    // Without native steps the project is bundled as it is, and that has the last word.
    if (project.nativeByDefault) throw error;
  });
  const remainder = joined && cut(tools, joined, project.nativeByDefault);
  if (!remainder && joined?.code.includes("process.env.NODE_ENV")) {
    console.error(
      'warning: in WebAssembly, `process.env.NODE_ENV` is always "development".',
      `Native steps see the real one: add ${OPT_IN} to package.json.`,
    );
  }
  const result = remainder
    ? await bundleCut(tools, project, scratch, joined, remainder)
    : await bundleWhole(tools, project, scratch);
  const { code, origins } = outputOf(result, project, scratch);
  /** @type {Bundle["whyNeeded"]} */
  const whyNeeded = (place) => {
    const root = packageRoot(resolve(project.folder, place));
    const sources = [...(joined?.externals ?? [])].filter(([, external]) => external.package === root);
    return sources.map(([source]) => remainder?.whyNeeded(source, "it threw the error above")).find(Boolean);
  };
  return { ...withFacts(code, origins, project), whyNeeded };
}

/**
 * @param {BuildResult} result
 * @param {Project} project
 * @param {string} scratch
 */
function outputOf({ outputFiles = [] }, project, scratch) {
  const text = (/** @type {string} */ ending) => outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? "";
  return { code: text(".js"), origins: new Origins(text(".map"), { project: project.folder, output: scratch }) };
}

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} scratch
 */
async function bundleWhole(tools, project, scratch) {
  const options = optionsFor(project, scratch, resolve(project.folder, project.main), []);
  try {
    return await loadTool(tools, "esbuild").build(options);
  } catch (cause) {
    const found = await findNodeImports(tools, options, cause);
    if (found.length === 0) throw cause;
    const lines = new Set(found.map((nodeImport) => explainNodeImport(nodeImport, project.folder)));
    throw new Error([...lines, nativeRemedy(project)].join("\n"), { cause });
  }
}

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} scratch
 * @param {Joined} joined
 * @param {Cut} remainder
 */
async function bundleCut(tools, project, scratch, joined, remainder) {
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
 * @param {Project} project
 * @param {string} scratch
 * @param {string} main
 * @param {Plugin[]} plugins
 * @returns {BuildOptions}
 */
function optionsFor(project, scratch, main, plugins) {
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

/**
 * @param {string} main
 * @param {Joined} joined
 * @param {Cut} remainder
 * @param {Set<string>} leftOut
 * @param {(source: string) => void} refuse Hears of each package that exports something only for Node.js.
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

/**
 * Adds the module "reprise:project", with what the SDK has to know about the project and the bundle.
 *
 * @param {string} code
 * @param {Origins} map
 * @param {Project} project
 */
function withFacts(code, map, project) {
  const lines = code.split("\n");
  const origins = lines.map((text, line) => map.at(line, text.length - text.trimStart().length).place);
  const facts = {
    name: project.name,
    nativeByDefault: project.nativeByDefault,
    nativeRemedy: nativeRemedy(project),
    origins: origins.join("\n"),
    renamed: Object.fromEntries(lines.flatMap((text, line) => renaming(map, line, text))),
  };
  const exports = Object.entries(facts).map(([name, value]) => `export const ${name} = ${JSON.stringify(value)};`);
  const files = {
    "bundle.js": code.replaceAll('from "reprise:project"', 'from "./project.js"'),
    "project.js": exports.join("\n"),
  };
  return { files, origins };
}

/**
 * The bundler numbers names that clash. If a line declares one, this gives it with the name that its author chose.
 *
 * @param {Origins} map
 * @param {number} line
 * @param {string} text
 * @returns {[string, string][]}
 */
function renaming(map, line, text) {
  const [, keyword = "", name] = /^(\s*(?:(?:async )?function\*?|var|let|const) )([\w$]+\d)\b/.exec(text) ?? [];
  if (name === undefined) return [];
  const original = map.at(line, keyword.length).name;
  return original ? [[name, original]] : [];
}
