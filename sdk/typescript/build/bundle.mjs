// Joins the project, its packages and the SDK into one module.

import { readFile, writeFile } from "node:fs/promises";
import { SourceMap } from "node:module";
import { join, relative, resolve } from "node:path";

import { loadEsbuild } from "./install.mjs";

const SDK = resolve(import.meta.dirname, "../src");

/** @type {import("esbuild").Plugin} */
const refuseNode = {
  name: "reprise",
  setup(build) {
    build.onResolve({ filter: /^node:/ }, ({ path }) => {
      const text = `"${path}" is part of Node.js, which a component does not run on`;
      const remedy =
        'Use web APIs such as `fetch` and `crypto`, `files` and `env` from "reprise", or an outside worker.';
      return { errors: [{ text: `${text}. ${remedy}` }] };
    });
  },
};

/**
 * Gives the module's path, and where each of its lines came from.
 *
 * @param {string} tools
 * @param {{ folder: string, name: string, main: string }} project
 * @param {string} scratch
 */
export async function bundle(tools, project, scratch) {
  const outfile = join(scratch, "bundle.js");
  // The runtime comes first, so that the project's modules find the globals that it replaces.
  const contents = `export * from ${JSON.stringify(join(SDK, "runtime/exports.ts"))};
    import ${JSON.stringify(resolve(project.folder, project.main))};`;
  await loadEsbuild(tools).build({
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

  const code = await readFile(outfile, "utf8");
  /** @type {unknown} */
  const payload = JSON.parse(await readFile(`${outfile}.map`, "utf8"));
  const map = new SourceMap(/** @type {import("node:module").SourceMapPayload} */ (payload));
  const lines = code.split("\n");
  const origins = lines.map((text, line) => origin(map, line, text, scratch, project.folder));
  const facts = {
    name: project.name,
    origins: origins.join("\n"),
    renamed: Object.fromEntries(lines.flatMap((text, line) => renaming(map, line, text))),
  };
  const exports = Object.entries(facts).map(([name, value]) => `export const ${name} = ${JSON.stringify(value)};`);
  await writeFile(join(scratch, "project.js"), exports.join("\n"));
  await writeFile(outfile, code.replaceAll('from "reprise:project"', 'from "./project.js"'));
  return { path: outfile, origins };
}

/**
 * Where a line of the bundle came from, or nothing for the SDK's own.
 *
 * @param {SourceMap} map
 * @param {number} line
 * @param {string} text
 * @param {string} scratch
 * @param {string} project
 */
function origin(map, line, text, scratch, project) {
  const entry = map.findEntry(line, text.length - text.trimStart().length);
  if (!("originalSource" in entry)) return "";
  const path = resolve(scratch, decodeURIComponent(entry.originalSource));
  return path.startsWith(SDK) ? "" : `${relative(project, path).replaceAll("\\", "/")}:${entry.originalLine + 1}`;
}

/**
 * The bundler numbers names that clash. If a line declares one, this gives it with the name that its author chose.
 *
 * @param {SourceMap} map
 * @param {number} line
 * @param {string} text
 * @returns {[string, string][]}
 */
function renaming(map, line, text) {
  const [, keyword = "", name] = /^(\s*(?:(?:async )?function\*?|var|let|const) )([\w$]+\d)\b/.exec(text) ?? [];
  if (name === undefined) return [];
  const { name: original } = /** @type {{ name?: string }} */ (map.findEntry(line, keyword.length));
  return original ? [[name, original]] : [];
}
