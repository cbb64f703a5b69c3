// Runs a bundle's top-level code inside the engine, and saves the engine as it is then.

/** @import { Bundle } from "./bundle.mjs" */
/** @import { Engine } from "./engine.mjs" */
/** @import { Project } from "./project.mjs" */

import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

import { explainLoadError } from "./load-error.mjs";

/** runtime/load.ts prints it. */
const REPORT = /reprise-report:(.*)\n/;
const MAX_OUTPUT = 64 * 1024 * 1024;

/**
 * @param {Engine} engine
 * @param {Bundle} bundle
 * @param {Project} project
 * @returns {Promise<{ module: Uint8Array, report: string }>}
 */
export async function snapshot(engine, bundle, project) {
  const env = await engine.prepare();
  const scratch = mkdtempSync(join(tmpdir(), "reprise-build-"));
  try {
    const [sources, output] = [join(scratch, "sources"), join(scratch, "snapshot.wasm")];
    mkdirSync(sources);
    for (const [name, contents] of Object.entries(bundle.files)) writeFileSync(join(sources, name), contents);

    const folders = [`--mapdir=/bindings::${dirname(engine.bindings)}`, `--mapdir=/::${sources}`];
    const flags = ["--allow-wasi", "--init-func=componentize.wizer", "--inherit-env=true", `-o=${output}`];
    const input = "--initializer-script-path /bindings/initializer.js bundle.js";
    const options = /** @type {const} */ ({ env, input, encoding: "utf8", maxBuffer: MAX_OUTPUT });
    const { status, signal, error, stdout, stderr } = spawnSync(
      await engine.wizer(),
      [...flags, ...folders, engine.module],
      options,
    );
    if (error) throw new Error(`cannot run the project's top-level code: ${error.message}`, { cause: error });

    process.stderr.write(stdout.replace(REPORT, ""));
    if (status !== 0)
      throw new Error(explainLoadError(stderr, bundle, project) || `the engine was stopped by ${signal}`);
    const [, report] = REPORT.exec(stdout) ?? [];
    if (report === undefined) throw new Error("the project's top-level code awaits something that never ends");
    return { module: readFileSync(output), report };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
