// Programs as people write them must build without their native parts.

import assert from "node:assert/strict";
import { test } from "node:test";

import { COMMONJS, fails, gives, withImports } from "./support/cut.ts";
import { load } from "./support/engine.ts";
import { bundleOf, makeProject } from "./support/fixture.ts";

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

gives(
  "packages that read the environment only for steps, or only mention it",
  ["a", "test: see process.env"],
  `import "flags"; import { region } from "region"; import { help } from "words";
  const a = step("a", () => region());
  workflow("w", async () => [await a(), help({ env: "test" })]);`,
);

gives(
  "objects that a package cannot change",
  [3, 4, 5, ["eu"]],
  `import { z } from "zod";
  const copied = { limit: 3 }, frozen = Object.freeze({ limit: 4 }), config = { db: { max: 1 }, limit: 5 }, regions = ["eu"];
  const pools = [new Pool(structuredClone(copied)), new Pool(frozen), new Pool(config.db)];
  const region = z.enum(regions).parse(process.env.REGION);
  workflow("w", () => [copied.limit, frozen.limit, config.limit, regions]);`,
);

gives(
  "steps that are bound to a client, or made by a factory that is given one",
  ["a", "b", "c", "d", "e", "f"],
  `const pool = new Pool(process.env.URL);
  const save = (db, row) => db.query(row), saver = (db) => (row) => db.query(row);
  const bound = save.bind(null, pool), made = saver(pool);
  const table = { c: save.bind(null, pool), d: saver(pool), made };
  const steps = Object.fromEntries(Object.entries(table).map(([name, body]) => [name, step(name, body)]));
  function createSteps(deps) { return { e: step("e", save.bind(null, deps.db)), f: step("f", saver(deps.db)) }; }
  const deps = { db: pool }, { e, f } = createSteps(deps);
  const a = step("a", save.bind(null, pool)), b = step("b", bound);
  workflow("w", () => Promise.all([a, b, steps.c, steps.d, e, f].map((one) => one())));`,
);

gives(
  "tables of tools",
  [["search", "mail"], true, ["find: Finds"], "run", "look", "Looks"],
  `import { z } from "zod";
  const pool = new Pool();
  const plain = { search: (text) => pool.query(text), async mail() { return process.env.FROM; } };
  const listed = [{ name: "find", about: "Finds", input: z.string(), run: () => pool.query() }];
  const run = step("run", (name) => plain[name]() ?? listed.find((tool) => tool.name === name).run());
  const tool = (definition) => ({ ...definition, call: step(definition.name, definition.run) });
  const tools = { look: tool({ name: "look", about: "Looks", run: () => pool.query() }) };
  workflow("w", async (name) => [Object.keys(plain), "mail" in plain, listed.map((one) => one.name + ": " + one.about),
    await run(), await tools[name ?? "look"].call(), tools.look.about]);`,
);

/** Each has `config.limits.max`, which is 3, and `config.db.url`, which comes from the environment. */
const SETTINGS = {
  "a nested object": `const config = { limits: { max: 3, min: process.env.MIN }, db: { url: process.env.URL } };`,
  "a function's result": `const need = (name) => process.env[name];
    function load(from = process.env) { return { limits: { max: 3 }, db: { url: from.URL, key: need("KEY") } }; }
    const config = load();`,
  "a class": `class Config { limits = { max: 3 }; #url = process.env.URL; get db() { return { url: this.#url }; } }
    const config = new Config();`,
  "a constructor": `class Config { constructor(from) { this.limits = { max: 3 }; this.db = { url: from.URL }; } }
    const config = new Config(process.env);`,
  "static fields": `class config { static readonly limits = { max: 3 }; static db = { url: process.env.URL }; }`,
};
for (const [way, settings] of Object.entries(SETTINGS)) {
  const source = `${settings}
    const pool = new Pool(config.db.url), a = step("a", () => pool.query());
    const { limits, db } = config, maxOf = (all) => all.limits.max;`;
  gives(
    `settings in ${way}`,
    [3, 3, 3, "a"],
    `${source} workflow("w", async () => [config.limits.max, limits.max, maxOf(config), await a()]);`,
  );
  for (const use of ["config.db.url", "db.url", "a(config)"]) {
    fails(`${use} of settings in ${way}`, ["reaches the environment"], `${source} workflow("w", () => ${use});`);
  }
}

gives("services that are given their clients, and wired up in one module", ["charge", "mail", 120, "EUR"], {
  "src/settings.ts": `export enum Currency { Euro = "EUR" }
    export default { currency: Currency.Euro, tax: 0.2, key: process.env.KEY ?? "" } as const;`,
  "src/billing.ts": `export class Billing {
      constructor(private readonly db: Pool, private readonly settings: { tax: number; key: string }) {}
      total(cents: number) { return cents * (1 + this.settings.tax); }
      async charge(cents: number) { return this.db.query(this.settings.key, this.total(cents)); }
    }`,
  "src/container.ts": `import settings from "./settings.ts"; import { Billing } from "./billing.ts";
    export function createContainer() {
      return { billing: new Billing(new Pool(), settings), llm: new Llm(), settings };
    }
    export const container = createContainer();`,
  "src/main.ts": `import { container } from "./container.ts";
    const { billing, llm } = container;
    const charge = step("charge", billing.charge.bind(billing)), mail = step("mail", () => llm);
    workflow("w", async () => [await charge(), await mail(), billing.total(100), container.settings.currency]);`,
});

gives("a module of plain functions that all become steps", ["load", "store"], {
  "src/activities.ts": `export const createActivities = (db: Pool) => ({
      async load() { return db.query(); },
      store: async () => db.query(process.env.TABLE),
    });`,
  "src/main.ts": `import { createActivities } from "./activities.ts";
    function toSteps(all, options) {
      return Object.keys(all).reduce((steps, name) => ({ ...steps, [name]: step(name, options, all[name]) }), {});
    }
    const { load, store } = toSteps(createActivities(new Pool()), { retries: 2 });
    workflow("w", async () => [await load(), await store()]);`,
});

gives("an agent whose tools register themselves", [[{ name: "search", about: "Searches" }], "use_tool"], {
  "src/registry.ts": `export const tools = new Map();
    export function defineTool(tool) { tools.set(tool.name, tool); return tool; }
    export const describeTools = () => [...tools.values()].map(({ name, about }) => ({ name, about }));`,
  "src/search.ts": `import { z } from "zod"; import { defineTool } from "./registry.ts";
    const pool = new Pool();
    defineTool({ name: "search", about: "Searches", input: z.string(), async run(text) { return pool.query(text); } });`,
  "src/main.ts": `import "./search.ts"; import { describeTools, tools } from "./registry.ts";
    const useTool = step("use_tool", ({ name, input }) => tools.get(name).run(input));
    workflow("w", async () => [describeTools(), await useTool({ name: "search" })]);`,
});

gives("a factory of workflows that is given its clients", ["eu_sync", 50], {
  "src/sync.ts": `export function defineSync(options: { region: string; db: Pool; batch?: number }) {
      const { region, batch = 50 } = options;
      const sync = step(region + "_sync", () => options.db.query());
      return workflow("w", async () => [await sync(), batch]);
    }`,
  "src/main.ts": `import { defineSync } from "./sync.ts";
    for (const one of [{ region: "eu", db: new Pool(process.env.EU) }]) defineSync(one);`,
});

gives(
  "two objects of one class, of which one holds a client",
  [1],
  `class Registry { all = []; count = 0; enter(one) { this.last = one; } }
  const numbers = new Registry(), clients = new Registry();
  numbers.enter(1);
  clients.enter(new Pool());
  workflow("w", () => [numbers.last]);`,
);

gives(
  "every statement of a workflow that uses a class of steps",
  ["x"],
  `import dates from "dates";
  class Steps { static a = step("a", () => process.pid); }
  workflow("w", async () => { const seen = []; await (async (list) => { list.push(String(dates.plugins) + "x"); })(seen); await Steps.a(); return seen; });`,
);

gives(
  "members that operators and templates read",
  [1, -2, 3, 4, true],
  `import { z } from "zod";
  const n = (value) => z.any().parse(value);
  const key = { toString() { return this.name; }, name: n("a") }, tags = { tag() { return this.value; }, value: n(3) };
  class Amount { valueOf() { return n(2); } }
  class Later { then(resolve) { resolve(n(4)); } }
  class Even { static [Symbol.hasInstance](value) { return this.test(value); } static test(value) { return n(value) === 2; } }
  workflow("w", async () => [{ a: 1 }[key], -new Amount(), tags.tag\`\`, await new Later(), 2 instanceof Even]);`,
);

gives(
  "methods and properties that only the language or a package reads",
  ['{"n":"json"}', "text", [1], 2, "boom", 3],
  `import { z } from "zod";
  const n = (value) => z.any().parse(value);
  class Money { toJSON() { return n("json"); } toString() { return n("text"); } *[Symbol.iterator]() { yield n(1); } }
  class Base { run() { return this.hook(); } hook() { return 0; } }
  class Derived extends Base { hook() { return super.hook() + n(2); } }
  class Boom extends Error { label() { return n("boom"); } }
  const later = { value: n(3) }, caught = () => { try { throw new Boom(); } catch (error) { return error.label(); } };
  workflow("w", async () => [JSON.stringify({ n: new Money() }), "" + new Money(), [...new Money()], new Derived().run(),
    caught(), await Promise.resolve(later).then((one) => one.value)]);`,
);

gives(
  "native callbacks and tasks, also inside their pipeline or graph",
  "a",
  `
  import { callback, graph, pipeline, Task, when } from "reprise";
  const pool = new Pool(process.env.URL), limit = 3;
  const save = callback("save", { retries: limit, data: Number }, (object) => pool.query(object.data));
  pipeline("flow", () => [when(({ data }) => data > limit, [save(), callback("close", () => pool.end())()])]);
  const a = step("a", { input: (data) => ({ limit, ...data }) }, () => pool.query());
  graph("tasks", () => [Task.machine("a", a).to("b"), Task.machine("b", step("b", () => pool.end()))]);
  workflow("w", () => a());`,
);
