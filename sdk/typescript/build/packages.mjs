// Installs the project's packages, with the package manager that its lock file names.

/** @import { Project } from "./project.mjs" */

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";

import { runInstaller } from "./install.mjs";
import { readManifest } from "./project.mjs";

const LOCK_FILES = new Map([
  ["pnpm-lock.yaml", "pnpm"],
  ["pnpm-workspace.yaml", "pnpm"],
  ["package-lock.json", "npm"],
  ["yarn.lock", "yarn"],
  ["bun.lock", "bun"],
  ["bun.lockb", "bun"],
]);

/** @param {Project} project */
export function installDependencies(project) {
  if (project.dependencies.length === 0) return;
  const { manager, root } = findManager(project);
  if (!needsInstall(project, manager, root)) return;
  const isMissing = manager !== "npm" && spawnSync(`${manager} --version`, { shell: true }).status !== 0;
  // Projects without native steps have always been able to build with npm alone.
  runInstaller(isMissing && !project.nativeByDefault ? "npm" : manager, "install", project.folder);
}

/**
 * The package manager, and the folder with its lock file: the project's own, or that of a workspace around it.
 *
 * @param {Project} project
 */
function findManager({ folder, nativeByDefault }) {
  // Such a project has always been built with npm, whatever its lock file.
  if (!nativeByDefault && existsSync(join(folder, "node_modules/.package-lock.json")))
    return { manager: "npm", root: folder };
  for (const root of upFrom(folder)) {
    const path = join(root, "package.json");
    const manifest = existsSync(path) ? readManifest(path) : {};
    if (root !== folder && !manifest.workspaces && !existsSync(join(root, "pnpm-workspace.yaml"))) continue;
    const [, declared] = /^(npm|pnpm|yarn|bun)@/.exec(String(manifest.packageManager)) ?? [];
    const manager = declared ?? [...LOCK_FILES].find(([file]) => existsSync(join(root, file)))?.[1];
    if (manager) return { manager, root };
  }
  return { manager: "npm", root: folder };
}

/**
 * @param {Project} project
 * @param {string} manager
 * @param {string} root
 */
function needsInstall({ folder, dependencies, nativeByDefault }, manager, root) {
  if (!existsSync(join(root, "node_modules"))) return true;
  if (manager === "npm") {
    const modified = (/** @type {string} */ file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs;
    // npm writes this last in each install. A folder without it is another package manager's.
    const installed = modified(join(root, "node_modules/.package-lock.json")) ?? Infinity;
    const sources = [join(folder, "package.json"), join(root, "package-lock.json")];
    return sources.some((file) => (modified(file) ?? 0) > installed);
  }
  if (!nativeByDefault) return false;
  const isInstalled = (/** @type {string} */ name) =>
    upFrom(folder).some((parent) => existsSync(join(parent, "node_modules", name)));
  return !dependencies.every(isInstalled) || (manager === "pnpm" && pnpmLockHasChanged(root));
}

/** @param {string} root */
function pnpmLockHasChanged(root) {
  const [wanted, installed] = [join(root, "pnpm-lock.yaml"), join(root, "node_modules/.pnpm/lock.yaml")];
  if (!existsSync(wanted) || !existsSync(installed)) return false;
  // After an install for production the two differ too, but then the copy is the newer one.
  return (
    statSync(wanted).mtimeMs > statSync(installed).mtimeMs && !readFileSync(wanted).equals(readFileSync(installed))
  );
}

/**
 * @param {string} folder
 * @returns {string[]}
 */
function upFrom(folder) {
  return dirname(folder) === folder ? [folder] : [folder, ...upFrom(dirname(folder))];
}
