// Programs as people write them must build without their native parts, and must never get a wrong value instead.

import assert from "node:assert/strict";
import { test } from "node:test";

import { load } from "./support/engine.ts";
import { bundleOf, type Files, makeProject } from "./support/fixture.ts";

const IMPORTS = `import { actor, env, step, workflow } from "reprise"; import { Pool } from "db"; import Llm from "llm";`;

function withImports(files: Files): Record<string, string> {
  const own = Object.entries(typeof files === "string" ? { "src/main.ts": files } : files);
  return Object.fromEntries(own.map(([path, text]) => [path, path.endsWith(".ts") ? IMPORTS + text : text]));
}

/** The workflow `w` must give this output. A step gives its own name. */
function gives(name: string, expected: unknown, files: Files, steps?: string): void {
  test(name, async () => {
    const component = load(await bundleOf(makeProject(withImports(files), steps)));
    assert.deepEqual(await component.run("w"), expected);
  });
}

function fails(name: string, phrases: string[], files: Files, steps?: string): void {
  test(`refuses ${name}`, async () => {
    const build = async () => load(await bundleOf(makeProject(withImports(files), steps)));
    await assert.rejects(build, ({ message }: Error) => {
      for (const phrase of phrases) assert.ok(message.includes(phrase), `expected "${phrase}" in:\n${message}`);
      return true;
    });
  });
}

gives(
  "clients and variables at the top",
  "a",
  `
  import "settings/load";
  import { createHash } from "node:crypto";
  import fs from "fs";
  const url = process.env.URL!, key = env("KEY"), limit = 3;
  if (!url) throw new Error("URL is not set");
  const pool = new Pool(url), llm = new Llm(key);
  pool.on("error", console.error);
  const template = fs.readFileSync(new URL("mail.txt", import.meta.url));
  const warm = await fetch(url);
  process.on("SIGTERM", () => pool.end());
  const a = step("a", { retries: limit }, () => [pool, llm, template, warm, createHash("md5"), Buffer, Intl]);
  workflow("w", () => a());`,
);

gives("several modules, re-exports and namespaces", ["a", "b", 6], {
  "src/db.ts": `export const pool = new Pool(process.env.URL); export const double = (n: number) => n * 2;`,
  "src/steps/a.ts": `import { pool } from "../db.js"; export const a = step("a", () => pool.query());`,
  "src/steps/b.ts": `import * as sdk from "reprise"; export default sdk.step("b", () => import("../late.ts"));`,
  "src/late.ts": `import { double } from "./db"; export const llm = new Llm(double(1));`,
  "src/steps/index.ts": `export * from "./a.ts"; export { default as b } from "./b.ts"; export * from "../db.ts";`,
  "src/main.ts": `import * as all from "./steps"; workflow("w", async () => [await all.a(), await all.b(), all.double(3)]);`,
});

gives("CommonJS modules", ["a", 2], {
  "package.json": `{"name": "fixture", "main": "main.js", "reprise": {"steps": "native"}}`,
  "main.js": `const { step, workflow } = require("reprise");
    const { Pool } = require("db");
    const dates = require("dates");
    const pool = new Pool(process.env.URL);
    const a = step("a", () => pool.query());
    workflow("w", async () => [await a(), dates.plugins.length + 2]);`,
});

const COMMONJS = { "package.json": `{"name": "fixture", "main": "main.js", "reprise": {"steps": "native"}}` };

gives("CommonJS modules that share clients, steps and helpers", ["a", "b", 2, 3, ["x"]], {
  ...COMMONJS,
  "db.js": `require("settings/load"); const { Pool } = require("db"); module.exports = new Pool(process.env.URL);`,
  "config.js": `module.exports = { url: process.env.URL, limit: 3, async twice(n) { return n * 2; } };`,
  "names.js": `exports.all = []; exports.add = (name) => exports.all.push(name);`,
  "steps.js": `const { step } = require("reprise"); const pool = require("./db"); const { add } = require("./names");
    const a = step("a", () => pool.query());
    add("x");
    module.exports = { a, b: step("b", () => pool.query()), pool };`,
  "main.js": `const { workflow } = require("reprise");
    const steps = require("./steps"); const names = require("./names"); const { twice, limit: max, url } = require("./config");
    const w = workflow("w", async () => [await steps.a(), await steps.b(), await twice(1), max, names.all]);
    if (require.main === module) steps.pool.query(url);
    module.exports = { w };`,
});

gives("CommonJS modules whose order matters", [1, ["b", "a"]], {
  ...COMMONJS,
  "list.js": `module.exports = [];`,
  "count.js": `const list = require("./list"); exports.count = list.length;`,
  "stages.js": `module.exports = { b: 1, a: 2 };`,
  "main.js": `const { workflow } = require("reprise"); const stages = require("./stages"); const list = require("./list");
    list.push(1);
    const { count } = require("./count");
    workflow("w", () => [count, Object.keys(stages)]);`,
});

fails("a CommonJS module that cannot be divided, and says so", ["`process.env.URL`", "kept whole"], {
  ...COMMONJS,
  "config.js": `Object.assign(exports, { url: process.env.URL, limit: 3 });`,
  "main.js": `const { workflow } = require("reprise"); const { limit } = require("./config"); workflow("w", () => limit);`,
});

gives("a barrel of the SDK", "a", {
  "src/sdk.mjs": `export * from "reprise";`,
  "src/main.ts": `import * as sdk from "./sdk.mjs"; import { workflow as flow } from "./sdk.mjs";
    const a = sdk.step("a", () => process.pid); flow("w", () => a());`,
});

gives(
  "classes of steps that hold their clients",
  ["a", "b", "c", "d", 6],
  `
  class Injected { constructor(private db, readonly rate) {} a = step("a", () => this.db.query()); scale(n) { return n * this.rate; } }
  class Fields { db = new Pool(); #llm = new Llm(); replica = this.db; b = step("b", () => [this.db, this.#llm]); }
  class Statics { static db = new Pool(); static c = step("c", () => this.db.query()); }
  class Assigned { constructor() { this.db = new Pool(); this.d = step("d", () => this.db.query()); } }
  const one = new Injected(new Pool(process.env.URL), 2), two = new Fields(), three = new Assigned();
  workflow("w", async () => [await one.a(), await two.b(), await Statics.c(), await three.d(), one.scale(3)]);`,
);

gives(
  "a field from a package, which workflow code reads through a method",
  1,
  `
  import { z } from "zod";
  class Steps { schema = z.number(); a = step("a", () => this.schema); check(n) { return this.schema.parse(n); } }
  const steps = new Steps();
  workflow("w", () => steps.check(1));`,
);

test("a field that the build took for a step's fails the run", async () => {
  const source = `class Steps { rate = process.env.RATE; a = step("a", () => this.rate); }
    const steps = new Steps();
    workflow("w", () => ({ ...steps }));`;
  const component = load(await bundleOf(makeProject(withImports(source))));
  await assert.rejects(component.run("w"), /only for native steps, because it uses `process.env.RATE`/);
});

gives(
  "queries with callbacks, which look like handlers",
  "a",
  `
  const pool = new Pool(), ask = (db, sql) => new Promise((resolve) => db.query(sql, (error, rows) => resolve(rows)));
  pool.connect((error, client) => client.query("select 1", () => {}));
  await ask(pool, "create table t ()");
  const a = step("a", () => ask(pool, "select 1"));
  workflow("w", () => a());`,
);

gives(
  "frozen and converted settings",
  [3, 80],
  `
  const config = Object.freeze({ url: process.env.URL, limit: 3 }), port = Number("80");
  new Pool(config.url).listen(port);
  workflow("w", () => [config.limit, port]);`,
);

gives(
  "steps that are named after their functions",
  "save",
  `
  const save = () => new Pool().query();
  const [saving] = [save].map((body) => step(body.name, body));
  workflow("w", () => saving());`,
);

gives(
  "registries that are filled indirectly, with values from a package",
  [["base", "method", "curried", "decorated", "taken apart"], 1],
  `
  import { z } from "zod";
  const all = [], text = z.string();
  class Base { constructor(name) { all.push(name); } }
  class Plugin extends Base { constructor() { super(text.parse("base")); } }
  const plugin = new Plugin();
  class Registry { enter(name) { all.push(name); } }
  const registry = new Registry();
  registry.enter(text.parse("method"));
  const named = (name) => () => { all.push(name); };
  named("curried")(text);
  @named("decorated") class Tool { input = text; }
  function note(name) { all.push(name); }
  const api = { note }, { note: take } = api;
  const taken = take(text.parse("taken apart"));
  String.prototype.count = function () { return z.number().parse(this.length); };
  workflow("w", () => [all, "x".count()]);`,
);

gives(
  "wrappers, names and methods",
  ["a", "b", "c"],
  `
  const traced = (body) => (input) => { process.stdout.write("call"); return body(input); };
  async function save() { return new Pool().query(); }
  class Mailer { llm = new Llm(); send() { return this.llm; } }
  const mailer = new Mailer();
  const declare = step;
  const a = step("a", traced(save)), b = declare("b", save), c = step("c", mailer.send.bind(mailer));
  workflow("w", () => Promise.all([a(), b(), c()]));`,
);

gives("loops", ["x", "y", "p", "q", "r", "save"], {
  "src/tasks.ts": `const pool = new Pool(); export async function save() { return pool.query(); }`,
  "src/main.ts": `import * as tasks from "./tasks.ts";
    const pool = new Pool();
    const steps = {};
    for (const table of ["x", "y"]) { const llm = new Llm(); steps[table] = step(table, () => pool.query(table, llm)); }
    const bodies = { p: () => pool.query(), async q() { return process.env.Q; } };
    for (const [name, body] of Object.entries(bodies)) steps[name] = step(name, body);
    const listed = [{ name: "r", run: () => pool.query() }].map(({ name, run }) => step(name, run));
    const all = Object.fromEntries(Object.entries(tasks).map(([name, body]) => [name, step(name, body)]));
    workflow("w", () => Promise.all([...Object.values(steps), ...listed, all.save].map((one) => one())));`,
});

gives(
  "factories",
  ["a", "b", "c", "my_d", "e", "f", "g", "h"],
  `
  const pool = new Pool();
  function simple(name, body) { const wrapped = (input) => body(input, pool); return step(name, wrapped); }
  const byOptions = ({ name, run, ...options }) => step(name, options, run);
  const byObject = (definition) => step(definition.name, definition.run);
  function injected({ db, prefix }) {
    const llm = new Llm();
    llm.on("error", () => {});
    return { d: step(prefix + "d", () => db.query(llm)) };
  }
  const curried = (options) => (name, body) => step(name, options, body);
  const patient = curried({ retries: 9 });
  const bodiesFor = (db) => ({ f: () => db.query() });
  const nested = (name) => simple(name, () => pool.query());
  class Billing { h = step("h", () => this.charge()); charge() { return pool.query(); } }

  const a = simple("a", () => process.env.A);
  const b = byOptions({ name: "b", retries: 1, run: () => pool.query() });
  const c = byObject({ name: "c", run() { return pool.query(); } });
  const { d } = injected({ db: new Pool(), prefix: "my_" });
  const e = patient("e", () => pool.query());
  const [f] = Object.entries(bodiesFor(pool)).map(([name, body]) => step(name, body));
  const g = nested("g"), billing = new Billing();
  workflow("w", () => Promise.all([a, b, c, d, e, f, g, billing.h].map((one) => one())));`,
);

gives(
  "settings of which workflow code reads only the constant ones",
  [5, 10, 7],
  `
  const toNumber = (text) => Number(text);
  const config = { limit: 5, url: process.env.URL, twice() { return this.limit * 2; } };
  const port = toNumber(process.env.PORT), seven = toNumber("7");
  const pool = new Pool(config.url, port);
  console.log(config, process.pid);
  workflow("w", () => { const { limit } = config; return [limit, config.twice(), seven]; });`,
);

gives(
  "tables that other statements fill, and packages that they set up",
  [[["a", 1]], ["utc", "utc"]],
  `
  import dates from "dates";
  import utc from "dates/utc";
  const table = new Map();
  const register = (name) => table.set(name, 1);
  register("a");
  dates.extend(utc);
  function setUp() { [utc].forEach((plugin) => dates.extend(plugin)); }
  setUp();
  workflow("w", () => [[...table], dates.plugins]);`,
);

gives(
  "statements that only read what workflow code shares",
  [80, 1],
  `
  import assert from "node:assert";
  import dates from "dates";
  import { z } from "zod";
  const config = { port: 80, url: process.env.URL }, sizes = [1], port = config.port;
  const check = (all) => assert(all.url);
  const server = new Pool();
  z.object({ URL: z.string() }).parse(process.env);
  assert(config.url);
  check(config);
  server.info(config);
  server.listen(port);
  server.get("/", () => [dates(process.env.DAY).add(1), sizes.slice().sort()]);
  workflow("w", () => [z.number().parse(port), dates.plugins.length + sizes[0]]);`,
);

gives(
  "a web server in the same file",
  3,
  `
  import { createServer } from "node:http";
  import { Client } from "reprise/client";
  import { z } from "zod";
  const Order = z.object({ cents: z.number().default(3) });
  const w = workflow("w", () => Order.parse({}).cents);
  const client = new Client();
  createServer(async (request) => { Order.parse(request); await client.start(w); }).listen(process.env.PORT);`,
);

gives(
  "one native step among others",
  ["a", "b"],
  `
  const NATIVE = { native: true }, pool = new Pool();
  const a = step("a", { ...NATIVE, retries: 1 }, () => pool.query()), b = step("b", () => env("GRANTED"));
  workflow("w", () => Promise.all([a(), b()]));`,
  "wasm",
);

test("keeps handlers and steps that nothing uses, and says which steps are native", async () => {
  const source = `import { z } from "zod"; import * as v from "valibot";
    const counter = actor("counter");
    export const add = counter.update("add", { input: z.number() }, (n) => n);
    [counter].forEach((one) => one.query("get", { input: v.null() }, () => 1));
    new Pool().query("select 1", () => {});
    step("unused", () => process.pid);
    step("hosted", { native: false }, () => 1);`;
  const { manifest } = load(await bundleOf(makeProject(withImports(source))));
  assert.deepEqual(
    manifest.workflows[0]?.handlers.map(({ name }) => name),
    ["add", "get"],
  );
  assert.deepEqual(manifest.steps, [
    { name: "unused", options: { native: true } },
    { name: "hosted", options: {} },
  ]);
});

test("an edit to a native step leaves the bundle as it is", async () => {
  const bundleWith = (word: string) =>
    bundleOf(
      makeProject(
        withImports(`
    const helper = () => "${word}";
    const make = (name, body) => step(name, body);
    const a = step("a", () => helper() + "${word}"), b = make("b", () => "${word}");
    workflow("w", () => [a(), b()]);`),
      ),
    );
  assert.deepEqual((await bundleWith("one")).files, (await bundleWith("another")).files);
});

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

test("code that the build took for a step's fails the run, even if the error is caught", async () => {
  const source = `const bodies = { a: () => process.env.A };
    const all = Object.entries(bodies).map(([name, body]) => ({ body, call: step(name, body) }));
    workflow("w", () => { try { return all[0].body(); } catch { return "a default"; } });`;
  const component = load(await bundleOf(makeProject(withImports(source))));
  await assert.rejects(component.run("w"), /src\/main.ts:1 is only for native steps, because it uses `process.env.A`/);
});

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
