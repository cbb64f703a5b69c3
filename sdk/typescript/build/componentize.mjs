// Makes a component of a bundle.

/** @import { Bundle } from "./bundle.mjs" */
/** @import { Engine } from "./engine.mjs" */
/** @import { Project } from "./project.mjs" */

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

import { writeWhole } from "./cache.mjs";
import { snapshot } from "./snapshot.mjs";
import { transplant } from "./transplant.mjs";

/**
 * @param {Engine} engine
 * @param {Bundle} bundle
 * @param {Project} project
 * @returns {Promise<{ component: Uint8Array, report: string }>}
 */
export async function componentize(engine, bundle, project) {
  const { module, report } = await snapshot(engine, bundle, project);
  const template = join(engine.folder, "template.wasm");
  if (existsSync(template)) return { component: transplant(readFileSync(template), module), report };

  const component = await engine.wrap(module);
  // Later builds use the template only if `transplant` gives the same bytes as the slow way does.
  if (transplant(component, module).equals(component)) writeWhole(template, component);
  return { component, report };
}
