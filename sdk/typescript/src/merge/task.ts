// Merges what a graph's task changed into the data, which other tasks may have changed meanwhile.
//
// docs/guest-contract.md gives the rule, and tests/fixtures/merge.json holds the SDKs to it.

import { Failure } from "../failure.ts";
import { Verbatim } from "../json.ts";
import { keep } from "./keep.ts";
import { at, canonical, dump, type Fields, isFields, load, type Path, pointer, same, type Tree } from "./tree.ts";

export const MAX_CHANGES = 256;

/** The last write to one field. A run keeps the newest of these, in order. */
export interface Change {
  merge: number;
  task: string;
  path: Path;
  /** The JSON that the task's type filled in, if the task did no more than that. */
  default?: string;
}

/** What a task began with. */
export interface Reading {
  task: string;
  data: Tree;
  /** The data after a round trip through the task's parameter type. */
  seen: Tree;
  lastMerge: number;
  /** Makes that round trip with other data. */
  view: (data: Tree) => Tree;
}

/** The versions of one field. Any of them may be absent. */
type Field = Record<"read" | "seen" | "result" | "kept" | "now", Tree | undefined>;

export function lastMerge(changes: Change[]): number {
  return changes.at(-1)?.merge ?? 0;
}

/** Gives the new data and the new list of changes, or fails with kind `conflict`. */
export function merge(reading: Reading, returned: Tree, now: Tree, changes: Change[]): [Tree, Change[]] {
  if (returned === null) return [now, changes];
  const result: Fields = isFields(returned) ? returned : new Map([[reading.task, returned]]);
  const given = isFields(reading.seen) ? reading.seen : new Map<string, Tree>();
  // A result may be a part of the data, so it removes no top-level field.
  const seen = new Map([...given].filter(([key]) => result.has(key)));
  const kept = keep(reading.task, reading.data, seen, result);

  const merger = new Merger(reading, now, changes);
  const merged = merger.mergeFields([], { read: merger.readWithDefaults(), seen, result, kept, now });
  const written = new Set(merger.made.map(({ path }) => canonical([...path])));
  const older = changes.filter(({ path }) => !written.has(canonical([...path])));
  return [merged, [...older, ...merger.made].slice(-MAX_CHANGES)];
}

class Merger {
  readonly made: Change[] = [];
  readonly #reading: Reading;
  readonly #now: Tree;
  readonly #number: number;
  readonly #meanwhile: Change[];
  readonly #writes: Change[];

  constructor(reading: Reading, now: Tree, changes: Change[]) {
    this.#reading = reading;
    this.#now = now;
    this.#number = lastMerge(changes) + 1;
    this.#meanwhile = changes.filter((change) => change.merge > reading.lastMerge);
    this.#writes = this.#meanwhile.filter((change) => change.default === undefined);
  }

  /** A default that another task has filled in is no change, so it counts as having been there. */
  readWithDefaults(): Tree {
    let read = this.#reading.data;
    for (const change of this.#meanwhile) {
      if (change.default !== undefined) read = withDefault(read, change.path, load(change.default));
    }
    return read;
  }

  mergeFields(path: Path, field: Field): Fields {
    const merged: Fields = new Map(isFields(field.now) ? field.now : []);
    for (const key of new Set([...keysOf(field.result), ...keysOf(field.seen)])) {
      const value = this.#merge([...path, key], {
        read: at(field.read, key),
        seen: at(field.seen, key),
        result: at(field.result, key),
        kept: at(field.kept, key),
        now: at(field.now, key),
      });
      if (value === undefined) merged.delete(key);
      else merged.set(key, value);
    }
    return merged;
  }

  #merge(path: Path, field: Field): Tree | undefined {
    if (mergesByField(field)) return this.mergeFields(path, field);
    const change: Change = { merge: this.#number, task: this.#reading.task, path };
    if (field.result !== undefined && same(field.result, field.seen)) {
      if (field.read !== undefined || field.now !== undefined) return field.now;
      change.default = dump(field.result).text;
    } else if (this.#hasChanged(path, field) && !this.#agrees(path, field)) {
      throw this.#conflict(path);
    }
    this.made.push(change);
    return field.kept;
  }

  #hasChanged(path: Path, field: Field): boolean {
    const isWritten = this.#writes.some((write) => write.path.length === path.length && overlap(write.path, path));
    return isWritten || !same(field.now, field.read);
  }

  /** Equal numbers or lists may hide a lost change, unless the task could not read the old value. */
  #agrees(path: Path, field: Field): boolean {
    if (field.kept === undefined || !same(field.kept, field.now)) return false;
    if (!canAccumulate(field.kept)) return true;
    if (field.seen !== undefined) return false;
    try {
      return path.reduce<Tree | undefined>(at, this.#reading.view(this.#now)) === undefined;
    } catch {
      // The task's type refuses the new data, so nothing is known of what it reads there.
      return false;
    }
  }

  #conflict(path: Path): Failure {
    const { task } = this.#reading;
    const write = this.#writes.findLast((each) => overlap(each.path, path));
    const other = write ? `\`${write.task}\`` : "an update or override";
    const message =
      `\`${task}\` and ${other} both changed \`${pointer(path)}\`; run them in sequence or under one lock, ` +
      `or repeat this task on the new data with \`reprise rerun ID ${task}\``;
    return new Failure("conflict", message, { retryable: false });
  }
}

function mergesByField({ read, seen, result, now }: Field): boolean {
  if (!isFields(result) || ![read, seen].every((version) => version === undefined || isFields(version))) return false;
  return now === undefined ? read === undefined && result.size > 0 : isFields(now);
}

function canAccumulate(value: Tree): boolean {
  return isFields(value) ? [...value.values()].some(canAccumulate) : value instanceof Verbatim || Array.isArray(value);
}

function withDefault(value: Tree | undefined, [key, ...rest]: Path, filled: Tree): Tree {
  if (key === undefined) return value === undefined ? filled : value;
  if (value !== undefined && !isFields(value)) return value;
  return new Map(value).set(key, withDefault(at(value, key), rest, filled));
}

/** Whether one path begins with the other. */
function overlap(one: Path, other: Path): boolean {
  return one.slice(0, other.length).every((key, depth) => key === other[depth]);
}

function keysOf(tree: Tree | undefined): string[] {
  return isFields(tree) ? [...tree.keys()] : [];
}
