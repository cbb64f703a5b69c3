// Workflow code that reaches Node.js or the environment must fail the build, and never get a wrong value.

import assert from "node:assert/strict";
import { test } from "node:test";

import { COMMONJS, fails } from "./support/cut.ts";
import { bundleOf, makeProject } from "./support/fixture.ts";

fails("a CommonJS module that cannot be divided, and says so", ["`process.env.URL`", "kept whole"], {
  ...COMMONJS,
  "config.js": `Object.assign(exports, { url: process.env.URL, limit: 3 });`,
  "main.js": `const { workflow } = require("reprise"); const { limit } = require("./config"); workflow("w", () => limit);`,
});

fails(
  "a copy of a class of steps",
  ["reaches the environment", "the property `rate` uses `process.env.RATE`"],
  `class Steps { rate = process.env.RATE; a = step("a", () => this.rate); }
  const steps = new Steps();
  workflow("w", () => ({ ...steps }));`,
);

fails(
  "the environment, and names the chain",
  [
    "src/config.ts:2: workflow code reaches the environment, through `process.env.LIMIT`",
    'src/main.ts:4: workflow "w" uses `isLarge`\n  src/main.ts:2: `isLarge` uses `limit`\n  src/config.ts:2: `limit` uses',
    "Read it inside a native step",
  ],
  {
    "src/other.ts": `export const limit = 1; console.log(limit);`,
    "src/config.ts": `\nexport const limit = Number(process.env.LIMIT ?? 0);`,
    "src/main.ts": `import "./other.ts"; import { limit } from "./config.ts";
    const isLarge = (cents) => cents > limit;
    workflow("w", (cents) =>
      isLarge(cents));`,
  },
);

fails(
  "a package that needs Node.js",
  ['reaches "db"', 'it needs "net"', 'src/main.ts:3: workflow "w" uses `pool`', "native step"],
  `
  const pool = new Pool();
  workflow("w", () => pool.query());`,
);

for (const name of ["addon", "server"]) {
  fails(
    `the package "${name}"`,
    [`reaches "${name}", which only Node.js can run`, 'workflow "w" uses `use`'],
    `
  import { use } from "${name}"; workflow("w", () => use());`,
  );
}

fails(
  "a module of Node.js",
  ['reaches "crypto"', "src/main.ts:2"],
  `import { randomUUID } from "crypto";
  workflow("w", () => randomUUID());`,
);

fails(
  "Node.js in a step that is not native",
  ['step "a" uses `Buffer`', "`native: true`"],
  `
  step("a", { native: false }, () => Buffer.from(""));`,
);

fails(
  "an option that hides that a step is not native",
  ['"a"', "write `native: false`"],
  `
  const make = (options) => step("a", options, () => 1);
  make({ native: false });`,
);

fails(
  "a workflow among the functions of a table of steps",
  ["src/main.ts:2", "`process.env.X`"],
  `
  const table = [{ name: "a", body: () => 1, flow: () => process.env.X }];
  for (const { name, body, flow } of table) { step(name, body); workflow(name, flow); }`,
);

const WAYS_TO_THE_ENVIRONMENT = {
  "a default": `let x = 0; if (process.env.X) x = 1;`,
  "the SDK's helper": `const x = env("X") ?? 0;`,
  destructuring: `const { X: x = 0 } = process.env;`,
  globalThis: `const x = globalThis.process?.env.X;`,
  "another name for globalThis": `const all = globalThis; const x = all.process?.env.X ?? 0;`,
  "a method that a factory made": `let x; const make = () => ({ load() { x = process.env.X; } }); const one = make(); one.load();`,
  "a list of functions": `let x; const loaders = [() => { x = process.env.X; }]; for (const one of loaders) one();`,
  "the variable of a loop": `let x; for (x of [process.env.X]);`,
  "an alias with a default": `const x = {}; const same = x ?? {}; same.limit = process.env.X;`,
  "an entry that was found": `const x = [{}]; const first = x.find(Boolean); first.limit = process.env.X;`,
  "the entries of a table": `const x = { a: {} }; Object.values(x).forEach((one) => { one.limit = process.env.X; });`,
  "a constructor that fills its argument": `const x = {}; class Loader { constructor(all) { all.limit = process.env.X; } } const one = new Loader(x);`,
  "a field of a class of steps": `class Steps { limit = process.env.X; a = step("a", () => this.limit); } const x = new Steps().limit;`,
  "a second object": `const x = {}; const all = { x }; all.x.limit = process.env.X;`,
  "a list of objects": `const x = {}; const all = []; all.push({ x }); all[0].x.limit = process.env.X;`,
  "an object that keeps it": `const x = {}; class Box { constructor(one) { this.one = one; } fill() { this.one.limit = process.env.X; } } const box = new Box(x); box.fill();`,
  "a later assignment": `const x = {}; let same; same = x; same.limit = process.env.X;`,
  "a promise": `const x = {}; const done = Promise.resolve(x).then((one) => { one.limit = process.env.X; });`,
  "a package that fills it": `import { load } from "dates"; const x = {}; const done = load({ into: x, from: process.env });`,
  "a global": `globalThis.x = process.env.X;`,
  "a property": `const all = { x: process.env.X }; const x = () => all.x;`,
  "a method's `this`": `const all = { X: process.env.X, get() { return this.X; } }; const x = () => all.get();`,
  "an assigned property": `const x = {}; x.limit = process.env.X;`,
  "an alias": `const x = { inner: {} }; const inner = x.inner; inner.limit = process.env.X;`,
  "Object.assign": `const x = {}; const same = Object.assign(x, process.env);`,
  "a function that assigns": `let x = 0; function load() { x = process.env.X; } load();`,
  "a function that fills its argument": `const x = {}; const fill = (_, all) => { all.x = process.env.X; }; fill(0, x);`,
  "a function that is given the value": `let x; const set = (value) => { x = value; }; set(process.env.X);`,
  "a callback": `const x = []; Object.keys(process.env).forEach((name) => x.push(name));`,
  "a callback by name": `const x = []; const note = (name) => { x.push(name); }; Object.keys(process.env).forEach(note);`,
  "a class": `class Store { put(value) { this.value = value; } } const x = new Store(); const y = x.put(process.env.X);`,
  "a static method": `let x; class Settings { static load() { x = process.env.X; } } Settings.load();`,
  "a closure": `const make = () => { let v; return [() => v, (n) => { v = n; }]; }; const [x, set] = make(); set(process.env.X);`,
  "a package that merges": `import dates from "dates"; const x = {}; dates.extend(x, process.env);`,
  "a merge whose result is kept": `import { merge } from "dates"; const x = { a: {} }; const y = merge(x.a, process.env);`,
  "a function that returns it": `const x = {}; const get = () => x; const same = get(); same.limit = process.env.X;`,
  "a map's entry": `const x = new Map([[1, []]]); const list = x.get(1); list.push(process.env.X);`,
  "a function that is passed": `let x; const set = (value) => { x = value; }; new Pool().on("ready", set, process.env.X);`,
  "a package's settings": `import x from "dates"; import { extend } from "dates"; extend(process.env.X);`,
  "an argument": `const same = (value) => value; const x = same(process.env.X);`,
  "a step's option": `const x = step("a", { timeout: process.env.X }, () => 1);`,
  "a step's name": `const make = (name, body) => step(name, body); const x = make(process.env.X, () => 1);`,
  "a check of a step's output": `const x = step("a", { output: () => process.env.X }, () => 1);`,
  "a factory's wrapper": `const make = (body) => { const a = step("a", body); return () => a(process.env.X); }; const x = make(() => 1);`,
};
for (const [way, source] of Object.entries(WAYS_TO_THE_ENVIRONMENT)) {
  fails(
    `the environment through ${way}`,
    ["reaches the environment", "src/main.ts:2"],
    `
    ${source}
    workflow("w", () => x);`,
  );
}

const WAYS_TO_A_FUNCTION = {
  "a list": `const all = Object.entries(bodies).map(([name, body]) => ({ body, call: step(name, body) }));
    const x = () => all[0].body();`,
  "a map": `const all = new Map(); for (const [name, body] of Object.entries(bodies)) { step(name, body); all.set(name, body); }
    const x = () => all.get("a")();`,
  "a callback": `const all = Object.entries(bodies).map(([name, body]) => { step(name, body); return body; });
    const x = () => Promise.resolve().then(all[0]);`,
  "a factory's result": `const make = (body) => ({ body, call: step("a", body) }); const one = make(bodies.a.bind(null));
    const x = () => one.body();`,
  "a class's method": `class Steps { a = step("a", () => this.read()); read() { return bodies.a(); } }
    const steps = new Steps(), x = () => steps.read();`,
};
for (const [way, source] of Object.entries(WAYS_TO_A_FUNCTION)) {
  fails(
    `a native step's function, called through ${way}`,
    ["src/main.ts:1: workflow code reaches the environment", 'workflow "w" uses'],
    `const bodies = { a: () => process.env.A };
    ${source}
    workflow("w", () => x());`,
  );
}

for (const [name, use] of Object.entries({ region: "region()", prices: "price()", flags: "isOn", mode: "isLive" })) {
  fails(
    `the package "${name}", which reads the environment`,
    [`reaches "${name}"`, "it reads the environment, at node_modules/", 'workflow "w" uses'],
    `import * as all from "${name}"; workflow("w", () => all.${use});`,
  );
}

fails(
  "an object that a package is given",
  ["a statement that may change `config.limit` uses", "structuredClone"],
  `const config = { limit: 3 }; const pool = new Pool(config); workflow("w", () => config.limit);`,
);

for (const [source, cause] of [
  ['import { createHash } from "crypto"; createHash("md5");', 'src/main.ts:2: "crypto" is part of Node.js'],
  [
    'import { readFile } from "node:fs/promises"; readFile("");',
    'src/main.ts:2: "node:fs/promises" is part of Node.js',
  ],
  ['import * as db from "db"; new db.Pool();', 'src/main.ts:2: "db" needs "net" from Node.js'],
  ['import { use } from "addon"; use();', 'src/main.ts:2: "addon" needs Node.js'],
  ['import { use } from "server"; use();', 'src/main.ts:2: "server" needs Node.js'],
  ['import { Client } from "reprise/client"; new Client();', 'src/main.ts:2: "reprise/client" needs Node.js'],
] as const) {
  test(`without native steps: ${cause}`, async () => {
    await assert.rejects(bundleOf(makeProject(`\n${source}`, "wasm")), ({ message }: Error) => {
      assert.ok(message.startsWith(cause) && message.includes('add `"reprise": {"steps": "native"}`'), message);
      return true;
    });
  });
}

fails(
  "a pipeline's condition that reads the environment",
  ['workflow "flow"', "process.env.LIMIT"],
  `
  import { callback, pipeline, when } from "reprise";
  const save = callback("save", () => {});
  pipeline("flow", () => when(({ data }) => data > process.env.LIMIT, save()));`,
);
