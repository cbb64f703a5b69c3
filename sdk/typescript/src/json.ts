// Values as they cross to the host.

import { parseWithBigints, rawNumber, stringifyWith } from "#platform/json";

import { type Refusal, refusalBeforeToJson, refusalOf } from "./writable.ts";

const CYCLE: Refusal = { what: "an object that holds itself", remedy: "refer to it by an id" };

/** Every integer with fewer digits fits a number. */
const LONG_DIGITS = /\d{16}/;

/** Integers that a number cannot hold exactly become bigints. */
export function parse(text: string): unknown {
  return text.length >= 16 && !text.startsWith('"') && LONG_DIGITS.test(text)
    ? parseWithBigints(text)
    : JSON.parse(text);
}

/** JSON text that `stringify` gives as it is, if it is the whole value. index.ts does not export this. */
export class Verbatim {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** Writes bigints as integers and `undefined` as null, and refuses what JSON would silently lose. */
export function stringify(value: unknown): string {
  if (value instanceof Verbatim) return value.text;
  if (typeof value === "string" || Number.isSafeInteger(value)) return JSON.stringify(value);
  // The objects around the value that is being written, and the key of each.
  const holders: unknown[] = [];
  const keys: string[] = [];
  return stringifyWith(value ?? null, function (this: Record<string, unknown>, key: string, item: unknown): unknown {
    if (typeof item === "boolean" || typeof item === "string") return item;
    while (holders.length > 0 && holders[holders.length - 1] !== this) {
      holders.pop();
      keys.pop();
    }
    const refusal = holders.includes(item) ? CYCLE : refusalOfItem(item, this, key);
    if (refusal) throw unwritable([...keys, key].slice(1), refusal);
    if (typeof item !== "object" || item === null) return exactly(item);
    holders.push(item);
    keys.push(key);
    return item;
  });
}

/** `item` is what `toJSON` gave, if the value has that method. */
function refusalOfItem(item: unknown, holder: Record<string, unknown>, key: string): Refusal | undefined {
  switch (typeof item) {
    case "number":
      return Number.isFinite(item) ? undefined : { what: String(item), remedy: "use null or a string" };
    case "function":
    case "symbol":
      return { what: `a ${typeof item}`, remedy: "leave it out" };
    case "object":
      if (Array.isArray(item)) return undefined;
      return refusalBeforeToJson(holder[key]) ?? (item === null ? undefined : refusalOf(item));
    default:
      return undefined;
  }
}

/** `-0` is left to become 0: integer arithmetic gives it, and readers of integers would refuse it. */
function exactly(value: unknown): unknown {
  if (typeof value === "bigint") return rawNumber(String(value));
  if (typeof value !== "number") return value;
  // With an exponent it is read back as a number, not as a bigint.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? rawNumber(value.toExponential()) : value;
}

function unwritable(path: string[], { what, remedy }: Refusal): TypeError {
  const place = path.length === 0 ? "the value" : `"${path.join(".")}"`;
  return new TypeError(`${place} is ${what}, which JSON cannot hold; ${remedy}`);
}

/** The contract's option bag: the same names, in snake case. */
export function optionBag(options: object): Record<string, unknown> {
  const snakeCase = (name: string) => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
  return Object.fromEntries(Object.entries(options).map(([name, value]) => [snakeCase(name), value]));
}
