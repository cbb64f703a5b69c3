// JSON with bigints. Node 20 can neither read nor write them, so they pass through it as marked strings.

import { randomId } from "./platform.mjs";

/** No user's string begins with this. */
const MARK = randomId();
const MARKED = new RegExp(`"${MARK}([^"]+)"`, "g");
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/**
 * @param {string} text
 * @returns {unknown}
 */
export function parse(text) {
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${MARK}${token}"` : token,
  );
  return JSON.parse(marked, (_key, /** @type {unknown} */ value) =>
    typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}

/** @param {unknown} root */
export function stringify(root) {
  return stringifyWith(
    root ?? null,
    /** @this {Record<string, unknown>} */ function (key, value) {
      const lost = lostKind(value, this[key]);
      if (lost) throw new TypeError(`"${key}" is ${lost}, which JSON cannot hold; use plain objects, arrays and text`);
      if (typeof value === "number" && !Number.isFinite(value)) {
        throw new TypeError(`"${key}" is ${value}, which JSON cannot hold; use null or a string`);
      }
      return typeof value === "bigint" ? rawNumber(String(value)) : value;
    },
  );
}

/**
 * Names an object that JSON would write as `{}` or null.
 *
 * @param {unknown} value What its `toJSON` gave, if it has one.
 * @param {unknown} original
 */
function lostKind(value, original) {
  if (original instanceof Date && value === null) return "an invalid Date";
  if (typeof value !== "object" || value === null || Array.isArray(value)) return undefined;
  const tag = Object.prototype.toString.call(value).slice("[object ".length, -1);
  const isLost = tag === "Error" || (tag !== "Object" && Object.keys(value).length === 0);
  return isLost ? `of the class ${tag}` : undefined;
}

/**
 * Stands for a number that {@link stringifyWith} writes exactly as given.
 *
 * @param {string} text
 */
export function rawNumber(text) {
  return `${MARK}${text}`;
}

/**
 * @param {unknown} root
 * @param {(key: string, value: unknown) => unknown} replacer
 */
export function stringifyWith(root, replacer) {
  return JSON.stringify(root, replacer).replace(MARKED, "$1");
}
