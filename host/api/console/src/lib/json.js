// JSON that keeps every digit. A number that a double would change stays as its text, which `stringify` writes back.

export const KEEPS_DIGITS = "rawJSON" in JSON;

/** @param {string} text @returns {unknown} */
export function parse(text) {
  return JSON.parse(text, (_key, value, { source }) =>
    typeof value === "number" && source !== undefined && String(value) !== source ? JSON.rawJSON(source) : value,
  );
}

/** @param {unknown} value */
export function pretty(value) {
  return JSON.stringify(value, null, 2) ?? "";
}

/** A value on one short line. @param {unknown} value */
export function excerpt(value, length = 120) {
  const text = typeof value === "string" ? value : (JSON.stringify(value) ?? "");
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** @param {unknown} value */
export function isNumber(value) {
  return typeof value === "number" || JSON.isRawJSON(value);
}

/** @param {unknown} value @returns {value is Record<string, unknown>} */
export function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !JSON.isRawJSON(value);
}

/** What an object has under a key of its own. @param {unknown} value @param {string} key */
export function member(value, key) {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

/** The keys in a JSON Pointer. @param {string} pointer */
export function keysOf(pointer) {
  const keys = pointer === "/" ? [] : pointer.split("/").slice(1);
  return keys.map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
}
