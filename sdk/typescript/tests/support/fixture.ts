// Small projects in temporary folders, for the tests of the build.

import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";

import { bundle } from "../../build/bundle.mjs";
import { type Project, readProject } from "../../build/project.mjs";

/** The SDK's own packages include the tools that bundling needs. */
export const TOOLS = resolve(import.meta.dirname, "../../node_modules");

const PACKAGES = {
  "node_modules/db/index.js": `const net = require("net"); exports.Pool = class { query() { return net.isIP("::1"); } };`,
  "node_modules/settings/load.js": `require("fs"); process.env.LOADED = "yes";`,
  "node_modules/llm/package.json": `{"type": "module", "exports": "./index.js"}`,
  "node_modules/llm/index.js": `export default class { constructor() { throw new Error("no key"); } }`,
  "node_modules/addon/package.json": `{"main": "index.js", "browser": "browser.js"}`,
  "node_modules/addon/index.js": `module.exports = require("./addon.node");`,
  "node_modules/addon/browser.js": `export * from "addon-wasm";`,
  "node_modules/server/package.json": `{"exports": {"node": "./index.js"}}`,
  "node_modules/server/index.js": `exports.use = () => {};`,
  "node_modules/dates/index.js": `const plugins = []; module.exports = { extend: (one) => plugins.push(one), plugins };`,
  "node_modules/region/index.js": `exports.region = () => (typeof process === "object" && process.env.REGION) || "eu";`,
  "node_modules/prices/index.js": `const { region } = require("region"); exports.price = () => region();`,
  "node_modules/flags/index.js": `const host = globalThis.process ?? {}; const { env = {} } = host; exports.isOn = env.ON;`,
  "node_modules/mode/index.js": `exports.isLive = process.env.NODE_ENV === "production";`,
  "node_modules/words/index.js": `exports.help = (options) => options.env + ": see process.env";`,
  "node_modules/dates/utc.js": `module.exports = "utc";`,
};

const parent = realpathSync(mkdtempSync(join(tmpdir(), "reprise-test-")));
process.on("exit", () => rmSync(parent, { recursive: true }));

/** Files by path. A string alone is src/main.ts. */
export type Files = string | Record<string, string>;

export function makeProject(files: Files, steps = "native"): Project {
  const folder = mkdtempSync(join(parent, "project-"));
  const manifest = JSON.stringify({ name: "fixture", type: "module", main: "src/main.ts", reprise: { steps } });
  const own = typeof files === "string" ? { "src/main.ts": files } : files;
  for (const [path, contents] of Object.entries({ ...PACKAGES, "package.json": manifest, ...own })) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), contents);
  }
  for (const name of ["zod", "valibot"]) symlinkSync(join(TOOLS, name), join(folder, "node_modules", name));
  return readProject(folder, []);
}

export function bundleOf(project: Project) {
  return bundle(TOOLS, project, join(project.folder, "scratch"));
}
