// Joins the project, the packages that its component needs, and the SDK into one module.

/** @import { Origins } from "./origins.mjs" */
/** @import { Project } from "./project.mjs" */

import { resolve } from "node:path";

import { bundleCut } from "./bundle-cut.mjs";
import { optionsFor, outputOf } from "./bundle-options.mjs";
import { cut } from "./cut/index.mjs";
import { loadTool } from "./install.mjs";
import { joinModules } from "./join.mjs";
import { packageRoot } from "./modules.mjs";
import { explainNodeImport, findNodeImports } from "./node-imports.mjs";
import { nativeRemedy, OPT_IN } from "./project.mjs";
import { withTrackedPromises } from "./promises.mjs";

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
    // Without native steps the project is bundled as it is, and only the errors of that bundle count.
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
  return { ...withFacts(withTrackedPromises(tools, code), origins, project), whyNeeded };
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
