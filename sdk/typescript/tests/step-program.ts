// The step process must load a project's modules as Node.js with a TypeScript loader would.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

import { writeStepProgram } from "../build/step-program.mjs";
import { makeProject, TOOLS } from "./support/fixture.ts";

const PACKAGES = {
  "node_modules/modern/package.json": `{"type": "module", "exports": "./index.js"}`,
  "node_modules/modern/index.js": `await 0; export let count = 0; export const bump = () => count++; export default process.env.SEEN;`,
  "node_modules/old/index.js": `module.exports = Object.fromEntries([["computed", 1]]);`,
};

/** Plays the binary's part: runs the step `a`, then closes the socket, upon which the process must end. */
async function outputOf(program: string, folder: string): Promise<unknown> {
  const path = join(folder, "socket");
  const server = createServer().listen(path);
  const child = spawn(process.execPath, [program], { env: { REPRISE_STEP_SOCKET: path }, stdio: "inherit" });
  const exited = once(child, "exit");
  const [socket] = (await once(server, "connection")) as [Socket];
  try {
    for await (const line of createInterface({ input: socket })) {
      const { type, output } = JSON.parse(line) as { type: string; output?: string };
      if (type !== "ready") return JSON.parse(output ?? line);
      socket.write(`${JSON.stringify({ type: "run", id: 1, step: "a", input: "null", info: "{}" })}\n`);
    }
    assert.fail("the process has ended");
  } finally {
    socket.destroy();
    server.close();
    await exited;
  }
}

test("packages load in order, and each module knows its own file", { timeout: 120_000 }, async () => {
  const project = makeProject({
    ...PACKAGES,
    "src/setup.ts": `process.env.SEEN = "set first";`,
    "src/deep/place.ts": `\ufeff#!/usr/bin/env tsx\r\nexport const { url } = import.meta;\r\n`,
    "src/deep/place.cjs": `exports.folder = __dirname; exports.old = require("old").computed;`,
    "src/main.ts": `import "./setup.ts"; import seen, { bump, count } from "modern"; import { computed } from "old";
      import { url } from "./deep/place.ts"; import { folder, old } from "./deep/place.cjs"; import { step } from "reprise";
      step("a", () => [seen, bump(), count, computed, old, url, folder]);`,
  });
  const deep = join(project.folder, "src/deep");
  const expected = ["set first", 0, 1, 1, 1, pathToFileURL(join(deep, "place.ts")).href, deep];
  assert.deepEqual(await outputOf(await writeStepProgram(TOOLS, project), project.folder), expected);
});

test(
  "a module that is loaded late may be in a cycle, and a program outlives an edit",
  { timeout: 120_000 },
  async () => {
    const project = makeProject({
      ...PACKAGES,
      "src/one.ts": `import { count } from "modern"; import { two } from "./two.ts"; export const one = () => two + count;`,
      "src/two.ts": `import "./one.ts"; export const two = 2;`,
      "src/main.ts": `import { step } from "reprise"; step("a", async () => (await import("./one.ts")).one());`,
    });
    const before = await writeStepProgram(TOOLS, project);
    writeFileSync(join(project.folder, "src/two.ts"), "export const two = 3;");
    const after = await writeStepProgram(TOOLS, project);
    assert.deepEqual([await outputOf(before, project.folder), await outputOf(after, project.folder)], [2, 3]);
  },
);
