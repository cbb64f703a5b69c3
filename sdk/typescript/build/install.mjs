// Runs npm for the pinned build tools and for the project's own packages.

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, statSync } from "node:fs";
import { copyFile, mkdir, mkdtemp, readFile, rename, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";

/**
 * Gives the node_modules folder that holds the tools.
 *
 * @param {string} parent
 */
export async function installTools(parent) {
  const lock = await readFile(join(import.meta.dirname, "package-lock.json"));
  const folder = join(parent, `typescript-${createHash("sha256").update(lock).digest("hex").slice(0, 12)}`);
  if (!existsSync(folder)) {
    console.error(`Installing the JavaScript build tools in ${folder}`);
    await mkdir(parent, { recursive: true });
    // The folder appears whole or not at all, whatever becomes of this build or of one beside it.
    const partial = await mkdtemp(`${folder}-partial-`);
    try {
      for (const file of ["package.json", "package-lock.json"]) {
        await copyFile(join(import.meta.dirname, file), join(partial, file));
      }
      npm("ci --ignore-scripts", partial);
      await rename(partial, folder).catch((/** @type {unknown} */ error) => {
        if (!existsSync(folder)) throw error;
      });
    } finally {
      await rm(partial, { recursive: true, force: true });
    }
  }
  return join(folder, "node_modules");
}

/** @param {string} tools */
export function loadEsbuild(tools) {
  /** @type {(name: "esbuild") => typeof import("esbuild")} */
  const require = createRequire(join(tools, "index.js"));
  return require("esbuild");
}

/** @param {{ folder: string, dependencies: string[] }} project */
export function installDependencies({ folder, dependencies }) {
  if (dependencies.length > 0 && needsInstall(folder)) npm("install", folder);
}

/** @param {string} folder */
function needsInstall(folder) {
  if (!existsSync(join(folder, "node_modules"))) return true;
  const modified = (/** @type {string} */ file) => statSync(join(folder, file), { throwIfNoEntry: false })?.mtimeMs;
  // npm writes this last in each install. A folder without it is another package manager's, and is left alone.
  const installed = modified("node_modules/.package-lock.json") ?? Infinity;
  return ["package.json", "package-lock.json"].some((file) => (modified(file) ?? 0) > installed);
}

/**
 * @param {string} command
 * @param {string} cwd
 */
function npm(command, cwd) {
  // Through a shell, since on Windows npm is a batch file.
  const line = `npm ${command} --no-audit --no-fund --prefer-offline --loglevel=error`;
  if (spawnSync(line, { cwd, shell: true, stdio: ["ignore", 2, 2] }).status !== 0) {
    throw new Error(`\`npm ${command}\` failed in ${cwd}; check that npm is installed and can reach its registry`);
  }
}
