// Tests of the cut, each of which builds a small project.

import assert from "node:assert/strict";
import { test } from "node:test";

import { load } from "./engine.ts";
import { bundleOf, type Files, makeProject } from "./fixture.ts";

const IMPORTS = `import { actor, env, step, workflow } from "reprise"; import { Pool } from "db"; import Llm from "llm";`;

export function withImports(files: Files): Record<string, string> {
  const own = Object.entries(typeof files === "string" ? { "src/main.ts": files } : files);
  return Object.fromEntries(own.map(([path, text]) => [path, path.endsWith(".ts") ? IMPORTS + text : text]));
}

/** The workflow `w` must give this output. A step gives its own name. */
export function gives(name: string, expected: unknown, files: Files, steps?: string): void {
  test(name, async () => {
    const component = load(await bundleOf(makeProject(withImports(files), steps)));
    assert.deepEqual(await component.run("w"), expected);
  });
}

export function fails(name: string, phrases: string[], files: Files, steps?: string): void {
  test(`refuses ${name}`, async () => {
    const build = async () => load(await bundleOf(makeProject(withImports(files), steps)));
    await assert.rejects(build, ({ message }: Error) => {
      for (const phrase of phrases) assert.ok(message.includes(phrase), `expected "${phrase}" in:\n${message}`);
      return true;
    });
  });
}

/** The package.json of a project that is written in CommonJS. */
export const COMMONJS = { "package.json": `{"name": "fixture", "main": "main.js", "reprise": {"steps": "native"}}` };
