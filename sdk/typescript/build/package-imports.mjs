// How the step process's program imports packages. Node.js loads them from node_modules, with their addons and data.

/** @import { Plugin } from "esbuild" */

import { isBuiltin } from "node:module";
import { pathToFileURL } from "node:url";

import { isEsModule, isOwn, NESTED, resolveAsUsual, SDK_MODULES } from "./modules.mjs";

const TYPESCRIPT = /\.[cm]?tsx?$/;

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
export const PRELUDE = `import { createRequire as __createRequire } from "node:module";
const __packages = {};
const __exportsOf = (all) => new Proxy({}, {
  ownKeys: () => Object.keys(all),
  getOwnPropertyDescriptor: (_, key) => (key in all ? { enumerable: true, configurable: true } : undefined),
  get: (_, key) => key === "__esModule" || all[key],
});`;

/** @type {Plugin} */
export const wrapPackages = {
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

/**
 * @param {{ keepsOrder: boolean }} options Whether ES modules are wrapped, which takes a top-level `await`.
 * @returns {Plugin}
 */
export function leavePackages({ keepsOrder }) {
  return {
    name: "reprise-packages",
    setup(build) {
      build.onResolve({ filter: /^[^./]|node_modules|\.node$/ }, async (request) => {
        if (request.pluginData === NESTED || request.kind === "entry-point" || isBuiltin(request.path))
          return undefined;
        if (SDK_MODULES.has(request.path)) return { path: SDK_MODULES.get(request.path) };

        const { path, errors } = await resolveAsUsual(build, request);
        if (errors.length > 0) return undefined;
        const isAddon = path.endsWith(".node");
        if (!isAddon && (isOwn(path) || TYPESCRIPT.test(path) || path.endsWith(".json"))) return undefined;
        if (request.kind === "require-call") return { path, external: true };
        if (!isEsModule(path)) return { path, namespace: "commonjs" };
        const url = pathToFileURL(path).href;
        if (request.kind === "dynamic-import" || !keepsOrder) return { path: url, external: true };
        // With a `?`, esbuild does not judge the wrapper by the ending of the package's file.
        return { path: `${url}?`, namespace: "esm" };
      });
    },
  };
}
