// Tells the project's own modules from those of its packages.

/** @import { OnResolveArgs, PluginBuild } from "esbuild" */

import { existsSync } from "node:fs";
import { basename, dirname, join, resolve, sep } from "node:path";

import { readManifest } from "./project.mjs";

export const SDK = resolve(import.meta.dirname, "../src");

/** What a project may import from the SDK. */
export const SDK_MODULES = new Map([
  ["reprise", join(SDK, "index.ts")],
  ["reprise/client", join(SDK, "client.ts")],
  ["reprise/testing", join(SDK, "testing/index.ts")],
]);

/**
 * Resolves as Node.js does: `module`, which only bundlers read, is a last resort.
 *
 * @type {Pick<import("esbuild").BuildOptions, "platform" | "conditions" | "mainFields">}
 */
export const LIKE_NODE = { platform: "node", conditions: ["node-addons"], mainFields: ["main", "module"] };

/** Marks a request that a plugin makes itself, and must not handle again. */
export const NESTED = Symbol("nested");

/**
 * What esbuild would make of an import without the calling plugin.
 *
 * @param {PluginBuild} build
 * @param {Pick<OnResolveArgs, "path" | "kind" | "importer" | "resolveDir">} request
 */
export function resolveAsUsual(build, { path, kind, importer, resolveDir }) {
  return build.resolve(path, { kind, importer, resolveDir, pluginData: NESTED });
}

/**
 * Whether a file counts as the project's source. A workspace's packages do, since their real paths are outside
 * node_modules. So does a package that depends on "reprise", since it may declare steps.
 *
 * @param {string} file
 */
export function isOwn(file) {
  const root = packageRoot(file);
  if (root === undefined) return true;
  const manifest = join(root, "package.json");
  if (!existsSync(manifest)) return false;
  const { dependencies, peerDependencies } = readManifest(manifest);
  return [dependencies, peerDependencies].some((names) => names instanceof Object && "reprise" in names);
}

/**
 * The folder of the installed package that holds a file.
 *
 * @param {string} file
 */
export function packageRoot(file) {
  const segments = file.split(sep);
  const position = segments.lastIndexOf("node_modules");
  if (position < 0) return undefined;
  const isScoped = segments[position + 1]?.startsWith("@");
  return segments.slice(0, position + (isScoped ? 3 : 2)).join(sep);
}

/**
 * Whether Node.js loads a file as an ES module.
 *
 * @param {string} file
 */
export function isEsModule(file) {
  if (!file.endsWith(".js")) return file.endsWith(".mjs");
  for (let folder = dirname(file); folder !== dirname(folder); folder = dirname(folder)) {
    if (basename(folder) === "node_modules") break;
    const manifest = join(folder, "package.json");
    if (existsSync(manifest)) return readManifest(manifest).type === "module";
  }
  return false;
}
