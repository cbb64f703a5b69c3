// Finds where each item of a changed list was before.

import { at, canonical, isFields, same, type Tree } from "./tree.ts";

/** For each item of the new list, its position in the old one. A new item has none. */
export type Places = (number | undefined)[];

/** One field's values in all items. */
interface Column {
  before: string[];
  after: string[];
}

/** Gives nothing if a place is in doubt. */
export function certainPlaces(seen: Tree[], result: Tree[]): Places | undefined {
  const inPlace = result.map((_, place) => (place < seen.length ? place : undefined));
  const front = result.slice(0, seen.length);
  if (same(front, seen)) return inPlace;
  if (result.length === seen.length) return haveMoved(seen, result) ? undefined : inPlace;

  const places = placesByValue(seen, result);
  const found = places.filter((place) => place !== undefined);
  if (found.length === Math.min(seen.length, result.length)) {
    // Items were only added or only removed. Of several that look alike, all must stay or all must go.
    const counts = count(result.map(canonical));
    const isClear = [...count(seen.map(canonical))].every(([item, before]) => (counts.get(item) ?? before) === before);
    const isInOrder = found.every((place, index) => place > (found[index - 1] ?? -1));
    return isClear && isInOrder ? places : undefined;
  }
  return result.length > seen.length && hasKey(columnsOf(seen, front)) && !haveMoved(seen, front) ? inPlace : undefined;
}

export function placesByValue(seen: Tree[], result: Tree[]): Places {
  const free = new Map<string, number[]>();
  for (const [place, item] of [...seen.map(canonical).entries()].reverse()) {
    const places = free.get(item) ?? [];
    places.push(place);
    free.set(item, places);
  }
  return result.map((item) => free.get(canonical(item))?.pop());
}

/** Whether values may have gone from one item to another, in two lists of the same length. */
export function haveMoved(one: Tree[], other: Tree[]): boolean {
  const columns = columnsOf(one, other);
  const isKeyed = hasKey(columns);
  return columns.some(({ before, after }) => {
    const gone = before.filter((value, place) => value !== after[place]).sort();
    const come = after.filter((value, place) => value !== before[place]).sort();
    const arrived = new Set(come);
    const hasPassedOn = gone.some((value) => arrived.has(value));
    if (isKeyed) return hasPassedOn && same(gone, come);
    return hasPassedOn || (gone.length > 1 && hasNewOrder({ before, after }));
  });
}

/** Items that were both changed and reordered show only in that their values rank differently. */
function hasNewOrder({ before, after }: Column): boolean {
  const pairs = before.map((old, place) => ({ old, now: after[place] ?? old }));
  pairs.sort((one, other) => compare(one.old, other.old) || compare(one.now, other.now));
  const isSorted = pairs.every(({ now }, place) => compare(pairs[place - 1]?.now ?? now, now) <= 0);
  return !isSorted && !pairs.every(({ old, now }) => resembles(old, now));
}

/** Numbers come first, by their value. */
function compare(one: string, other: string): number {
  const rank = (value: string) => (Number.isNaN(Number(value)) ? Infinity : Number(value));
  return rank(one) - rank(other) || Number(one > other) - Number(one < other);
}

function resembles(one: string, other: string): boolean {
  const areText = one.startsWith('"') && other.startsWith('"');
  return areText && (other.includes(one.slice(1, -1)) || one.includes(other.slice(1, -1)));
}

/** Whether some field tells all items apart, and has not changed. */
function hasKey(columns: Column[]): boolean {
  return columns.some(({ before, after }) => same(before, after) && new Set(before).size === before.length);
}

/** A column for each field, at any depth, that all items have. Case is ignored. */
function columnsOf(before: Tree[], after: Tree[]): Column[] {
  const items = [...before, ...after];
  const objects = items.every(isFields) ? items : [];
  const keys = [...(objects[0]?.keys() ?? [])].filter((key) => objects.every((object) => object.has(key)));
  const text = (item: Tree) => canonical(item).toLowerCase();
  if (keys.length === 0) return [{ before: before.map(text), after: after.map(text) }];
  return keys.flatMap((key) => {
    const field = (item: Tree) => at(item, key) ?? null;
    return columnsOf(before.map(field), after.map(field));
  });
}

export function count(values: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}
