// Values as they cross to the host.

import { parseWithBigints, rawNumber, stringifyWith } from "#platform/json";

/** Every integer with fewer digits fits a number. */
const LONG_DIGITS = /\d{16}/;

/** Integers that a number cannot hold exactly become bigints. */
export function parse(text: string): unknown {
  return text.length >= 16 && !text.startsWith('"') && LONG_DIGITS.test(text)
    ? parseWithBigints(text)
    : JSON.parse(text);
}

/** Writes bigints as integers and `undefined` as null, and refuses what JSON would silently lose. */
export function stringify(value: unknown): string {
  if (typeof value === "string" || Number.isSafeInteger(value)) return JSON.stringify(value);
  return stringifyWith(value ?? null, exactly);
}

function exactly(key: string, value: unknown): unknown {
  switch (typeof value) {
    case "bigint":
      return rawNumber(String(value));
    case "number":
      if (!Number.isFinite(value)) throw unwritable(key, String(value), "use null or a string");
      // With an exponent it is read back as a number, not as a bigint.
      return Math.abs(value) > Number.MAX_SAFE_INTEGER ? rawNumber(value.toExponential()) : value;
    case "function":
    case "symbol":
      throw unwritable(key, `a ${typeof value}`, "leave it out");
    case "object":
      if (value === null || Array.isArray(value)) return value;
      if (Symbol.iterator in value) throw unwritable(key, `a ${value.constructor.name}`, "use an array or an object");
      if ("then" in value && typeof value.then === "function") throw unwritable(key, "a promise", "await it first");
      return value;
    default:
      return value;
  }
}

function unwritable(key: string, what: string, remedy: string): TypeError {
  return new TypeError(`${key === "" ? "the value" : `"${key}"`} is ${what}, which JSON cannot hold; ${remedy}`);
}

/** The contract's option bag: the same names, in snake case. */
export function optionBag(options: object): Record<string, unknown> {
  const snakeCase = (name: string) => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
  return Object.fromEntries(Object.entries(options).map(([name, value]) => [snakeCase(name), value]));
}
