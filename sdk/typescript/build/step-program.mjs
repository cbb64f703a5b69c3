// Compiles the project's own modules and the SDK into the program of the step process.
//
// Each program has a folder of its own, so a process that is restarted runs the code that it began with, whatever has
// been edited since.

/** @import { Loader, Plugin } from "esbuild" */
/** @import { Project } from "./project.mjs" */

import { mkdirSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { basename, dirname, extname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { digest, writeWhole } from "./cache.mjs";
import { loadTool } from "./install.mjs";
import { LIKE_NODE, SDK } from "./modules.mjs";
import { leavePackages, PRELUDE, wrapPackages } from "./package-imports.mjs";

/** A program is removed only if it is older than this many others, and than this many milliseconds. */
const KEEP_COUNT = 100;
const KEEP_FOR = 7 * 24 * 3600 * 1000;

const ENTRY = "reprise:steps";
const ABOUT_ITS_FILE = /\bimport\.meta\b|\b__dirname\b|\b__filename\b|\brequire\.resolve\b/;

/**
 * Gives the path of the program.
 *
 * @param {string} tools
 * @param {Project} project
 */
export async function writeStepProgram(tools, project) {
  const parent = join(project.folder, ".reprise-sdk/build/steps");
  let outputFiles = await compile(tools, project, parent, { keepsOrder: true }).catch(() => undefined);
  // esbuild puts a module that is loaded late, by `import()` or `require`, in a function named `__esm`. A top-level
  // `await` is refused there, or deadlocks on an import cycle.
  if (!outputFiles || outputFiles.some(({ text }) => text.includes("__esm("))) {
    outputFiles = await compile(tools, project, parent, { keepsOrder: false });
  }

  const folder = join(parent, digest(...outputFiles.map(({ contents }) => contents)));
  mkdirSync(folder, { recursive: true });
  for (const { path, contents } of outputFiles) writeWhole(join(folder, basename(path)), contents);
  removeOldPrograms(parent);
  return join(folder, "steps.mjs");
}

/**
 * @param {string} tools
 * @param {Project} project
 * @param {string} parent
 * @param {{ keepsOrder: boolean }} options
 */
async function compile(tools, project, parent, options) {
  const requireFrom = JSON.stringify(resolve(project.folder, project.main));
  const { outputFiles } = await loadTool(tools, "esbuild").build({
    ...LIKE_NODE,
    entryPoints: { steps: ENTRY, thread: join(SDK, "native/socket-thread.ts") },
    absWorkingDir: project.folder,
    outdir: join(parent, "unnamed"),
    outExtension: { ".js": ".mjs" },
    write: false,
    bundle: true,
    format: "esm",
    target: `node${process.versions.node}`,
    // An error's class gives a failure its kind.
    keepNames: true,
    banner: { js: `${PRELUDE}\nconst require = __createRequire(${requireFrom});` },
    define: {
      "import.meta": "__thisModule.meta",
      __dirname: "__thisModule.meta.dirname",
      __filename: "__thisModule.meta.filename",
      "require.resolve": "__thisModule.resolve",
    },
    plugins: [entry(project), wrapPackages, leavePackages(options), describeModules],
    sourcemap: "linked",
    sourcesContent: false,
    logLevel: "silent",
  });
  return outputFiles;
}

/**
 * @param {Project} project
 * @returns {Plugin}
 */
function entry({ folder, main, name, nativeByDefault }) {
  const contents = `import { serve } from ${JSON.stringify(join(SDK, "native/serve.ts"))};
    import ${JSON.stringify(resolve(folder, main))};
    serve(${JSON.stringify({ name, nativeByDefault })});`;
  return {
    name: "reprise-entry",
    setup(build) {
      build.onResolve({ filter: /^reprise:steps$/ }, () => ({ path: join(SDK, "native/entry.js") }));
      build.onLoad({ filter: /entry\.js$/ }, ({ path }) =>
        dirname(path) === join(SDK, "native") ? { contents } : undefined,
      );
    },
  };
}

/**
 * Gives each module its own `import.meta`, `__dirname` and so on, on its first line, so that no line moves.
 *
 * @type {Plugin}
 */
const describeModules = {
  name: "reprise-modules",
  setup(build) {
    build.onLoad({ filter: /\.[cm]?[jt]sx?$/, namespace: "file" }, ({ path }) => {
      const source = new TextDecoder().decode(readFileSync(path));
      if (!ABOUT_ITS_FILE.test(source)) return undefined;
      const facts = JSON.stringify({ url: pathToFileURL(path).href, filename: path, dirname: dirname(path) });
      const resolve = `__createRequire(${JSON.stringify(path)}).resolve`;
      const toUrl = `(name) => new URL(/^[./]/.test(name) ? name : ${resolve}(name), __thisModule.meta.url).href`;
      const preamble = `const __thisModule = { meta: { ...${facts}, resolve: ${toUrl} }, resolve: ${resolve} };`;
      const loader = /** @type {Loader} */ (extname(path).replace(/^\.[cm]?/, ""));
      return { contents: preamble + source.replace(/^#!/, "//"), loader };
    });
  },
};

/** @param {string} parent */
function removeOldPrograms(parent) {
  const programs = readdirSync(parent).map((name) => ({ name, written: statSync(join(parent, name)).mtimeMs }));
  for (const { name, written } of programs.sort((a, b) => b.written - a.written).slice(KEEP_COUNT)) {
    if (Date.now() - written > KEEP_FOR) rmSync(join(parent, name), { recursive: true, force: true });
  }
}
