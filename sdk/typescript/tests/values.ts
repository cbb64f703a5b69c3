// A value arrives as it left, or it is refused with its path and the fix.

import assert from "node:assert/strict";
import { test } from "node:test";
import { runInNewContext } from "node:vm";

import { stringify as stringifyUntyped } from "../../../clients/typescript/src/json.mjs";
import { valueMaker } from "../../../guest-examples/typescript/src/random-values.ts";
import { failureOf } from "../src/client/api.ts";
import { Failure, fromWit, toWit } from "../src/failure.ts";
import { parse, stringify } from "../src/json.ts";
import { outcomeOf } from "../src/native/outcome.ts";

class Wallet {
  #cents = 5;
  spend() {
    return this.#cents--;
  }
}

const balances = new WeakMap<object, number>();

class Account {
  get cents() {
    return balances.get(this);
  }
}

class Filter {
  static #made = 0;
  declare text?: string;
  static count() {
    return this.#made;
  }
  get isEmpty() {
    return this.text === undefined;
  }
}

class Order {
  cents = 5;
  #label?: string;
  label() {
    return (this.#label ??= String(this.cents));
  }
  get euros() {
    return this.#divide();
  }
  #divide() {
    return this.cents / 100;
  }
}

test("any supported value comes back from a step", async () => {
  for (let seed = 0; seed < 3000; seed++) {
    const sent = valueMaker(seed * 7919)();
    const outcome = await outcomeOf(() => parse(stringify(sent)));
    assert.ok("output" in outcome, `seed ${seed}`);
    assert.deepEqual(parse(outcome.output), sent, `seed ${seed}: ${outcome.output}`);
  }
});

test("what JSON would change is refused with its path and the fix", () => {
  const cycle: { self?: unknown } = {};
  cycle.self = cycle;
  const cases: [unknown, string][] = [
    [new Blob(["x"]), "a Blob, .* `await blob.text"],
    [Object.assign(new RangeError("x"), { code: 1 }), "a RangeError, .* throw it"],
    [new ArrayBuffer(1), "an ArrayBuffer, .* Base64"],
    [new DataView(new ArrayBuffer(1)), "a DataView, .* Base64"],
    [new Uint8Array(1), "a Uint8Array, .* Base64"],
    [Buffer.from("x"), "a Buffer, .* Base64"],
    [/x/, "a RegExp, .* `source`"],
    [new Date(NaN), "an invalid Date"],
    [new Map(), "a Map"],
    [new Set(), "a Set"],
    [new WeakMap(), "a WeakMap"],
    [Promise.resolve(), "a promise, .* await it"],
    [new Response("x"), "a Response, .* read its body"],
    [new URLSearchParams("a=1"), "a URLSearchParams"],
    [new ReadableStream(), "a ReadableStream"],
    [new Number(NaN), "a Number, .* `valueOf"],
    [Object(1n), "a BigInt"],
    [new Wallet(), "a Wallet with private state, .* `toJSON`"],
    [new Account(), "an Account with private state"],
    [() => 1, "a function"],
    [Symbol(), "a symbol"],
    [-Infinity, "-Infinity"],
  ];
  for (const [value, phrase] of cases) {
    assert.throws(() => stringify(value), new RegExp(`the value is ${phrase}`));
    assert.throws(() => stringify({ a: [{}], b: [1, { c: value }] }), new RegExp(`"b.1.c" is ${phrase}`));
  }
  assert.throws(() => stringify([cycle]), /"0.self" is an object that holds itself/);
});

test("the documented conversions hold", () => {
  const shared = { a: 1 };
  const cases: [unknown, string][] = [
    [[undefined, ...new Array<unknown>(1)], "[null,null]"],
    [{ gone: undefined, small: 5n, zero: -0 }, '{"small":5,"zero":0}'],
    [[new Date(0), new URL("http://a/")], '["1970-01-01T00:00:00.000Z","http://a/"]'],
    [new Order(), '{"cents":5}'],
    [new Filter(), "{}"],
    [Object.assign(new Wallet(), { toJSON: () => 5 }), "5"],
    [[shared, shared, Object.create(null), runInNewContext("({})")], '[{"a":1},{"a":1},{},{}]'],
  ];
  for (const [value, text] of cases) assert.equal(stringify(value), text);
});

test("the untyped client refuses what would be written as nothing", () => {
  for (const value of [new Blob(["x"]), new Error("x"), /x/, new Map([[1, 2]]), new Date(NaN)]) {
    assert.throws(() => stringifyUntyped({ value }), /"value" is .* which JSON cannot hold/);
  }
});

test("a refused output is final", async () => {
  const outcome = await outcomeOf(() => new Blob(["x"]));
  assert.match(JSON.stringify(outcome), /"kind":"invalid".*is a Blob.*"retryable":false/);
});

test("a failure keeps its code, causes and errors, also when it is wrapped", () => {
  const refused = Object.assign(new TypeError("refused"), { code: "ECONNREFUSED" });
  const cause = new AggregateError([refused, "text"], "all failed");
  const first = fromWit(toWit(Object.assign(new Failure("Declined", "no", { details: [1], cause }), { code: 402 })));
  assert.deepEqual([first.code, first.details], [402, [1]]);

  const last = failureOf(toWit(new Error("wrapped", { cause: first })));
  const declined = last.cause as Failure;
  assert.deepEqual([declined.kind, declined.code, declined.details], ["Declined", 402, [1]]);
  assert.deepEqual(
    (declined.cause as Failure).errors?.map(({ kind, message, code }) => [kind, message, code]),
    [
      ["TypeError", "refused", "ECONNREFUSED"],
      ["error", "text", undefined],
    ],
  );
});

test("related errors are bounded", () => {
  const endless = new Error("again");
  endless.cause = endless;
  const large = new AggregateError(new Array(5000).fill(new Error("日".repeat(9000))), "many");
  for (const error of [endless, large]) {
    const { stack = "" } = toWit(error);
    assert.ok(Buffer.byteLength(stack) < 32 * 1024);
    assert.match(stack, /"omitted":\d+/);
  }
  assert.equal(fromWit(toWit(large)).errors?.length, 4);
});
