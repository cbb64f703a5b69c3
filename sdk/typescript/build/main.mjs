// Builds a project into a component: REPRISE_TOOLS=FOLDER node main.mjs PROJECT OUTPUT.wasm

import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";

import { bundle } from "./bundle.mjs";
import { componentize } from "./componentize.mjs";
import { installDependencies, installTools } from "./install.mjs";

/** @param {string} folder */
async function readProject(folder) {
  const path = join(folder, "package.json");
  /** @type {unknown} */
  let fields;
  try {
    fields = JSON.parse(new TextDecoder().decode(await readFile(path)));
  } catch (cause) {
    throw new Error(`cannot read ${path}: ${String(cause)}`, { cause });
  }
  const { name, main, dependencies } = /** @type {Record<string, unknown>} */ (fields ?? {});
  if (typeof name !== "string" || typeof main !== "string") {
    throw new Error(`${path} needs a "name" for the component and a "main" file, such as "src/main.ts"`);
  }
  return { folder, name, main, dependencies: Object.keys(dependencies ?? {}) };
}

/**
 * The project's top-level code runs during the build, and what it throws names lines of the bundle.
 *
 * @param {unknown} error
 * @param {string[]} origins
 */
function inProjectTerms(error, origins) {
  if (!(error instanceof Error)) return error;
  const message = error.message
    .replace(/^Failed to initialize component.*\n/, "")
    .replace(/bundle\.js:(\d+):\d+/g, (_place, line) => origins[Number(line) - 1] || "reprise");
  return new Error(message, { cause: error });
}

/**
 * @param {string} folder
 * @param {string} output
 * @param {string} toolsParent
 */
async function build(folder, output, toolsParent) {
  const project = await readProject(folder);
  const tools = await installTools(toolsParent);
  installDependencies(project);
  const scratch = await mkdtemp(join(tmpdir(), "reprise-build-"));
  try {
    const { path, origins } = await bundle(tools, project, scratch);
    const component = await componentize(tools, path).catch((/** @type {unknown} */ error) => {
      throw inProjectTerms(error, origins);
    });
    await mkdir(dirname(output), { recursive: true });
    await writeFile(`${output}.partial`, component);
    await rename(`${output}.partial`, output);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

try {
  const [folder, output] = process.argv.slice(2);
  const tools = process.env.REPRISE_TOOLS;
  if (!folder || !output || !tools) throw new Error("usage: REPRISE_TOOLS=FOLDER node main.mjs PROJECT OUTPUT.wasm");
  await build(resolve(folder), resolve(output), resolve(tools));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
