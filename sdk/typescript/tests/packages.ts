// Which package manager the build runs, and when. Scripts that only note their call stand in for the managers.

import assert from "node:assert/strict";
import { chmodSync, existsSync, readFileSync, rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { installDependencies } from "../build/packages.mjs";
import { makeProject } from "./support/fixture.ts";

const MANAGERS = ["npm", "pnpm", "yarn"];

interface Situation {
  files?: Record<string, string>;
  /** A file that was edited after the last install. */
  edited?: string;
  dependencies?: string[];
  isFresh?: boolean;
}

function installerFor({ files = {}, edited, dependencies = ["db"], isFresh }: Situation): string | undefined {
  const scripts = MANAGERS.map(
    (name) => [`bin/${name}`, `#!/bin/sh\n[ "$1" != install ] || printf ${name} > ran`] as const,
  );
  const project = makeProject({ ...Object.fromEntries(scripts), ...files });
  const path = (file: string) => join(project.folder, file);
  for (const [script] of scripts) chmodSync(path(script), 0o755);
  if (isFresh) rmSync(path("node_modules"), { recursive: true });
  if (edited) utimesSync(path(edited), new Date(), new Date(Date.now() + 60_000));

  process.env.PATH = path("bin");
  installDependencies({ ...project, dependencies });
  return existsSync(path("ran")) ? readFileSync(path("ran"), "utf8") : undefined;
}

test("the lock file chooses the package manager", () => {
  assert.equal(installerFor({ isFresh: true }), "npm");
  assert.equal(installerFor({ isFresh: true, files: { "pnpm-lock.yaml": "" } }), "pnpm");
  assert.equal(installerFor({ isFresh: true, files: { "yarn.lock": "" } }), "yarn");
});

test("packages are installed again only if they are out of date", () => {
  const npm = { "node_modules/.package-lock.json": "{}" };
  assert.equal(installerFor({ files: npm }), undefined);
  assert.equal(installerFor({ files: npm, edited: "package.json" }), "npm");

  const pnpm = { "pnpm-lock.yaml": "new", "node_modules/.pnpm/lock.yaml": "old" };
  assert.equal(installerFor({ files: pnpm }), undefined);
  assert.equal(installerFor({ files: pnpm, edited: "pnpm-lock.yaml" }), "pnpm");
  assert.equal(installerFor({ files: pnpm, dependencies: ["added"] }), "pnpm");
});
