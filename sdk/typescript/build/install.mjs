// Installs and loads the pinned build tools.

import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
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
    // The folder appears whole or not at all, even if this build is interrupted or another runs at the same time.
    const partial = await mkdtemp(`${folder}-partial-`);
    try {
      for (const file of ["package.json", "package-lock.json"]) {
        await copyFile(join(import.meta.dirname, file), join(partial, file));
      }
      runInstaller("npm", "ci --ignore-scripts", partial);
      await rename(partial, folder).catch((/** @type {unknown} */ error) => {
        if (!existsSync(folder)) throw error;
      });
    } finally {
      await rm(partial, { recursive: true, force: true });
    }
  }
  return join(folder, "node_modules");
}

/**
 * @typedef {object} Tools
 * @property {typeof import("esbuild")} esbuild
 * @property {typeof import("acorn")} acorn
 * @property {typeof import("eslint-scope")} eslint-scope
 */

/**
 * @template {keyof Tools} Name
 * @param {string} tools
 * @param {Name} name
 */
export function loadTool(tools, name) {
  /** @type {(name: Name) => Tools[Name]} */
  const require = createRequire(join(tools, "index.js"));
  return require(name);
}

/**
 * @param {string} program A package manager.
 * @param {string} command
 * @param {string} cwd
 */
export function runInstaller(program, command, cwd) {
  const flags = program === "npm" ? " --no-audit --no-fund --prefer-offline --loglevel=error" : "";
  // Through a shell, since on Windows these are batch files.
  if (spawnSync(`${program} ${command}${flags}`, { cwd, shell: true, stdio: ["ignore", 2, 2] }).status !== 0) {
    const advice = `check that ${program} is installed and can reach its registry`;
    throw new Error(`\`${program} ${command}\` failed in ${cwd}; ${advice}`);
  }
}
