// The merge rule of graphs and pipelines, on the vectors that all SDKs share.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { keep } from "../src/merge/keep.ts";
import { type Change, lastMerge, MAX_CHANGES, merge } from "../src/merge/task.ts";
import { at, canonical, dump, type Fields, load, type Tree } from "../src/merge/tree.ts";

const VECTORS = load(readFileSync(new URL("../../../tests/fixtures/merge.json", import.meta.url), "utf8"));

const get = (fields: Fields, key: string) => fields.get(key) ?? null;

function check(vector: Fields, compute: () => Tree): void {
  if (vector.has("expected")) {
    assert.equal(canonical(load(dump(compute()).text)), canonical(get(vector, "expected")));
    return;
  }
  assert.throws(compute, ({ message }: Error) => {
    for (const phrase of get(vector, "refused") as string[]) assert.ok(message.includes(phrase), message);
    return true;
  });
}

function play(vector: Fields, inReverse: boolean): Tree {
  let data = get(vector, "data");
  let changes: Change[] = [];
  for (const entries of get(vector, "rounds") as Fields[][]) {
    const read = { data, lastMerge: lastMerge(changes) };
    const hasUpdate = entries.some((entry) => entry.has("update"));
    for (const entry of inReverse && !hasUpdate ? [...entries].reverse() : entries) {
      if (entry.has("update")) {
        data = get(entry, "update");
        continue;
      }
      const view = (whole: Tree) => entry.get("seen") ?? whole;
      const reading = { ...read, task: get(entry, "task") as string, seen: view(read.data), view };
      [data, changes] = merge(reading, get(entry, "result"), data, changes);
    }
  }
  return data;
}

for (const vector of at(VECTORS, "keep") as Fields[]) {
  test(`keep: ${get(vector, "name") as string}`, () => {
    const original = get(vector, "original");
    check(vector, () => keep("f", original, vector.get("seen") ?? original, get(vector, "result")));
  });
}

for (const vector of at(VECTORS, "merge") as Fields[]) {
  test(`merge: ${get(vector, "name") as string}`, () => {
    check(vector, () => play(vector, false));
    check(vector, () => play(vector, true));
  });
}

test("the list of changes is bounded", () => {
  const empty: Fields = new Map();
  const result: Fields = new Map(Array.from({ length: MAX_CHANGES + 1 }, (_, key) => [String(key), true]));
  const reading = { task: "a", data: empty, seen: empty, lastMerge: 0, view: (data: Tree) => data };
  const [data, changes] = merge(reading, result, empty, []);
  assert.deepEqual(data, result);
  assert.equal(changes.length, MAX_CHANGES);
});

test("a tree keeps the text of its numbers, and reads any string", () => {
  const text = String.raw`{"a\\":[1.10,-0,1E+400,"\"]\\\"",{},[],null,false],"":""}`;
  assert.equal(dump(load(text.replaceAll(",", " ,\n"))).text, text);
});
