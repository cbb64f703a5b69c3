// Builds a project into a component: REPRISE_TOOLS=FOLDER node main.mjs PROJECT OUTPUT.wasm [--steps native|wasm]
//
// OUTPUT.json says whether the component has native steps.

import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, resolve } from "node:path";

import { bundle } from "./bundle.mjs";
import { digest, writeWhole } from "./cache.mjs";
import { runCommand } from "./command.mjs";
import { componentize } from "./componentize.mjs";
import { Engine } from "./engine.mjs";

const [folder, output = "component.wasm", ...buildArguments] = process.argv.slice(2);

await runCommand(folder, buildArguments, async (tools, project) => {
  const stem = resolve(output).replace(/\.wasm$/, "");
  const paths = { component: resolve(output), report: `${stem}.json`, inputs: `${stem}.inputs` };
  mkdirSync(dirname(stem), { recursive: true });

  const engine = new Engine(tools);
  const bundled = await bundle(tools, project, dirname(stem));
  const inputs = digest(engine.folder, ...Object.values(bundled.files));
  if (Object.values(paths).every(existsSync) && readFileSync(paths.inputs, "utf8") === inputs) return;

  const { component, report } = await componentize(engine, bundled, project);
  // Removed first, so that an interrupted build never counts as up to date.
  rmSync(paths.inputs, { force: true });
  writeWhole(paths.component, component);
  writeWhole(paths.report, report);
  writeWhole(paths.inputs, inputs);
});
