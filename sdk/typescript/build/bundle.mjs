// Joins the project, its packages and the SDK into one module.

import { readFile, writeFile } from "node:fs/promises";
import { createRequire, isBuiltin, SourceMap } from "node:module";
import { join, relative, resolve } from "node:path";

const SDK = resolve(import.meta.dirname, "../src");

/** @type {import("esbuild").Plugin} */
const refuseNode = {
  name: "reprise",
  setup(build) {
    build.onResolve({ filter: /^node:/ }, ({ path }) => {
      const text = `"${path}" is part of Node.js, which a component does not run on`;
      const remedy = 'Use web APIs such as `fetch` and `crypto`, `files` and `env` from "reprise", or an outside worker.';
      return isBuiltin(path) ? { errors: [{ text, notes: [{ text: remedy }] }] } : undefined;
    });
  },
};

/**
 * Gives the module's path.
 *
 * @param {string} tools
 * @param {{ folder: string, name: string, main: string }} project
 * @param {string} scratch
 */
export async function bundle(tools, project, scratch) {
  /** @type {typeof import("esbuild")} */
  const esbuild = createRequire(join(tools, "index.js"))("esbuild");
  const outfile = join(scratch, "bundle.js");
  // The runtime comes first, so that the project's modules find the globals that it replaces.
  const contents = `export * from ${JSON.stringify(join(SDK, "runtime/exports.ts"))};
    import ${JSON.stringify(resolve(project.folder, project.main))};`;
  await esbuild.build({
    stdin: { contents, resolveDir: project.folder },
    absWorkingDir: project.folder,
    outfile,
    bundle: true,
    format: "esm",
    target: "es2024",
    alias: { reprise: join(SDK, "index.ts") },
    external: ["reprise:*", "wasi:*"],
    plugins: [refuseNode],
    sourcemap: "external",
    sourcesContent: false,
    logLevel: "silent",
  });

  const origins = await originsOfLines(outfile, project.folder);
  const facts = `export const name = ${JSON.stringify(project.name)};
    export const origins = ${JSON.stringify(origins)};`;
  await writeFile(join(scratch, "project.js"), facts);
  const code = await readFile(outfile, "utf8");
  await writeFile(outfile, code.replaceAll('from "reprise:project"', 'from "./project.js"'));
  return outfile;
}

/**
 * For each line of the bundle, a line that says where it came from. The SDK's own are empty.
 *
 * @param {string} outfile
 * @param {string} project
 */
async function originsOfLines(outfile, project) {
  const map = new SourceMap(JSON.parse(await readFile(`${outfile}.map`, "utf8")));
  const origins = (await readFile(outfile, "utf8")).split("\n").map((text, line) => {
    const entry = map.findEntry(line, text.length - text.trimStart().length);
    if (!("originalSource" in entry)) return "";
    const path = resolve(outfile, "..", decodeURIComponent(entry.originalSource));
    return path.startsWith(SDK) ? "" : `${relative(project, path).replaceAll("\\", "/")}:${entry.originalLine + 1}`;
  });
  return origins.join("\n");
}
