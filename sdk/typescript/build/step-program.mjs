// Compiles the project's own modules and the SDK into the program of the step process.
//
// Packages are not bundled: Node.js loads them from node_modules, with their addons and their data files. Each program
// has a folder of its own, so a process that is restarted runs the code that it began with, whatever was edited since.

/** @import { Loader, Plugin } from "esbuild" */
/** @import { Project } from "./project.mjs" */

import { mkdirSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { isBuiltin } from "node:module";
import { basename, dirname, extname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";

import { digest, writeWhole } from "./cache.mjs";
import { loadTool } from "./install.mjs";
import { isEsModule, isOwn, LIKE_NODE, NESTED, resolveAsUsual, SDK, SDK_MODULES } from "./modules.mjs";

/** A program is removed only if it is older than this many others, and than this many milliseconds. */
const KEEP_COUNT = 100;
const KEEP_FOR = 7 * 24 * 3600 * 1000;

const ENTRY = "reprise:steps";
const TYPESCRIPT = /\.[cm]?tsx?$/;
const ABOUT_ITS_FILE = /\bimport\.meta\b|\b__dirname\b|\b__filename\b|\brequire\.resolve\b/;

/**
 * Gives the path of the program.
 *
 * @param {string} tools
 * @param {Project} project
 */
export async function writeStepProgram(tools, project) {
  const parent = join(project.folder, ".reprise-sdk/build/steps");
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
    plugins: [entry(project), wrapPackages, leavePackages, describeModules],
    sourcemap: "linked",
    sourcesContent: false,
    logLevel: "silent",
  });

  const folder = join(parent, digest(...outputFiles.map(({ contents }) => contents)));
  mkdirSync(folder, { recursive: true });
  for (const { path, contents } of outputFiles) writeWhole(join(folder, basename(path)), contents);
  removeOldPrograms(parent);
  return join(folder, "steps.mjs");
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
 * The modules that stand for a package, by namespace. A plain import would move to the top of the program, and so run
 * before a module of the project that sets up its environment.
 *
 * @type {Record<string, (path: string) => string>}
 */
const WRAPPERS = {
  // Through `require`, any name can be imported from a CommonJS package, as TypeScript's users expect.
  commonjs: (path) => `module.exports = require(${JSON.stringify(path)});`,
  esm: () => `import "esm-load"; export * from "esm-exports"; export { default } from "esm-exports";`,
  "esm-load": (url) => `__packages[${JSON.stringify(url)}] = await import(${JSON.stringify(url.slice(0, -1))});`,
  "esm-exports": (url) => `module.exports = __exportsOf(__packages[${JSON.stringify(url)}]);`,
};

/** What the wrappers and the project's CommonJS modules use. */
const PRELUDE = `import { createRequire as __createRequire } from "node:module";
const __packages = {};
const __exportsOf = (all) => new Proxy({}, {
  ownKeys: () => Object.keys(all),
  getOwnPropertyDescriptor: (_, key) => (key in all ? { enumerable: true, configurable: true } : undefined),
  get: (_, key) => key === "__esModule" || all[key],
});`;

/** @type {Plugin} */
const wrapPackages = {
  name: "reprise-wrappers",
  setup(build) {
    for (const [namespace, wrap] of Object.entries(WRAPPERS)) {
      build.onLoad({ filter: /./, namespace }, ({ path }) => ({ contents: wrap(path) }));
      build.onResolve({ filter: /./, namespace }, ({ path, importer }) =>
        Object.hasOwn(WRAPPERS, path) ? { path: importer, namespace: path } : { external: true },
      );
    }
  },
};

/** @type {Plugin} */
const leavePackages = {
  name: "reprise-packages",
  setup(build) {
    build.onResolve({ filter: /^[^./]|node_modules|\.node$/ }, async (request) => {
      if (request.pluginData === NESTED || request.kind === "entry-point" || isBuiltin(request.path)) return undefined;
      if (SDK_MODULES.has(request.path)) return { path: SDK_MODULES.get(request.path) };

      const { path, errors } = await resolveAsUsual(build, request);
      if (errors.length > 0) return undefined;
      const isAddon = path.endsWith(".node");
      if (!isAddon && (isOwn(path) || TYPESCRIPT.test(path) || path.endsWith(".json"))) return undefined;
      if (request.kind === "require-call") return { path, external: true };
      if (!isEsModule(path)) return { path, namespace: "commonjs" };
      const url = pathToFileURL(path).href;
      // With a `?`, esbuild does not judge the wrapper by the ending of the package's file.
      return request.kind === "dynamic-import" ? { path: url, external: true } : { path: `${url}?`, namespace: "esm" };
    });
  },
};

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
