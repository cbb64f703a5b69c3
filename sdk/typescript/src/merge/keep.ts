// Puts back what a value lost by passing through a type that names only some of its fields.
//
// docs/guest-contract.md gives the rule, and tests/fixtures/merge.json holds the SDKs to it.

import { type Failure, invalid } from "../failure.ts";
import { certainPlaces, count, haveMoved, placesByValue } from "./places.ts";
import { canonical, type Fields, isFields, type Path, pointer, same, type Tree } from "./tree.ts";

/** One object in a value, divided by what the type names. */
interface Part {
  path: Path;
  named: Fields;
  unnamed: Fields;
}

/** The function `name` got `original` as `seen`, and made `result` of it. Gives `original` with those changes. */
export function keep(name: string, original: Tree, seen: Tree, result: Tree): Tree {
  const kept = keepAt(name, [], original, seen, result);
  const before = [...partsOf([], original, seen)];
  if (before.some(hasUnnamed)) refuseMoves(name, before, [...partsOf([], kept, result)]);
  return kept;
}

function keepAt(name: string, path: Path, original: Tree | undefined, seen: Tree | undefined, result: Tree): Tree {
  if (original === undefined || seen === undefined) return result;
  if (Array.isArray(original) && Array.isArray(seen) && Array.isArray(result)) {
    return keepItems(name, path, original, seen, result);
  }
  if (!(isFields(original) && isFields(seen) && isFields(result))) return same(result, seen) ? original : result;
  const kept = new Map([...original].filter(([key]) => result.has(key) || !seen.has(key)));
  for (const [key, value] of result) {
    kept.set(key, keepAt(name, [...path, key], original.get(key), seen.get(key), value));
  }
  return kept;
}

function keepItems(name: string, path: Path, original: Tree[], seen: Tree[], result: Tree[]): Tree[] {
  // A type may sort or filter the items.
  const isAligned = original.length === seen.length && !haveMoved(original, seen);
  if (!isAligned && same(result, seen)) return original;
  const certain = isAligned ? certainPlaces(seen, result) : undefined;
  if (!certain) {
    const part = [...partsOf(path, original, seen)].find(hasUnnamed);
    if (part) throw refusal(name, `reordered or rebuilt the list \`${pointer(path)}\``, part);
  }
  const places = certain ?? placesByValue(isAligned ? seen : [], result);
  return result.map((item, index) => {
    const place = places[index];
    return place === undefined ? item : keepAt(name, [...path, String(place)], original[place], seen[place], item);
  });
}

function* partsOf(path: Path, whole: Tree, seen: Tree | undefined): Generator<Part> {
  if (isFields(whole) && isFields(seen)) {
    yield { path, named: seen, unnamed: new Map([...whole].filter(([key]) => !seen.has(key))) };
    for (const [key, value] of whole) yield* partsOf([...path, key], value, seen.get(key));
  } else if (Array.isArray(whole) && Array.isArray(seen)) {
    for (const [place, item] of whole.entries()) {
      yield* partsOf([...path, String(place)], item, seen[Math.min(place, seen.length - 1)]);
    }
  }
}

function hasUnnamed(part: Part): boolean {
  return part.unnamed.size > 0;
}

/** An object that has moved elsewhere would arrive without its unnamed fields, or with those of another. */
function refuseMoves(name: string, before: Part[], after: Part[]): void {
  const describe = (part: Part) => ({
    part,
    named: canonical(part.named),
    unnamed: canonical(part.unnamed),
    keys: JSON.stringify([...part.named.keys()].sort()),
  });
  const old = before.map(describe);
  const now = after.map(describe);
  const bare = (all: typeof old) => all.filter(({ part }) => !hasUnnamed(part));

  const gone = surplus(old, now, ({ named, unnamed }) => named + unnamed);
  const come = new Set(surplus(now, old, ({ named, unnamed }) => named + unnamed).map(({ named }) => named));
  const dropped = surplus(old, now, ({ unnamed }) => unnamed);
  const added = new Set(surplus(bare(now), bare(old), ({ keys }) => keys).map(({ keys }) => keys));
  const moved = [...gone.filter(({ named }) => come.has(named)), ...dropped.filter(({ keys }) => added.has(keys))];
  const part = moved.map((each) => each.part).find(hasUnnamed);
  if (part) throw refusal(name, `moved or replaced \`${pointer(part.path)}\``, part);
}

/** The items of `one` whose feature is more common there than in `other`. */
function surplus<T>(one: T[], other: T[], feature: (item: T) => string): T[] {
  const counts = count(one.map(feature));
  const others = count(other.map(feature));
  return one.filter((item) => (counts.get(feature(item)) ?? 0) > (others.get(feature(item)) ?? 0));
}

function refusal(name: string, change: string, part: Part): Failure {
  const field = pointer([...part.path, ...[...part.unnamed.keys()].sort().slice(0, 1)]);
  return invalid(
    `\`${name}\` ${change}, so \`${field}\`, which its type does not name, cannot be kept; ` +
      "add that field to the type, or read the value untyped",
  );
}
