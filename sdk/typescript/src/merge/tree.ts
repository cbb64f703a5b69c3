// JSON as a tree whose numbers keep their text, for data that graphs and pipelines pass on without reading it.

import { stringify, Verbatim } from "../json.ts";

/** A number is a `Verbatim`. */
export type Tree = null | boolean | string | Verbatim | Tree[] | Fields;
export type Fields = Map<string, Tree>;
export type Path = readonly string[];

export function isFields(tree: Tree | undefined): tree is Fields {
  return tree instanceof Map;
}

export function fieldsOf(object: Record<string, Tree>): Fields {
  return new Map(Object.entries(object));
}

/** The field under this key, if the tree is an object that has it. */
export function at(tree: Tree | undefined, key: string): Tree | undefined {
  return isFields(tree) ? tree.get(key) : undefined;
}

/** Reads text that is known to be JSON. */
export function load(text: string): Tree {
  const tokens = /[[\]{}"]|[^\s[\]{}",:]+/g;

  function read(): Tree | undefined {
    const token = tokens.exec(text)?.[0];
    if (token === undefined || token === "]" || token === "}") return undefined;
    if (token === '"') return readString();
    if (token === "[") {
      const items: Tree[] = [];
      for (let item = read(); item !== undefined; item = read()) items.push(item);
      return items;
    }
    if (token === "{") {
      const fields: Fields = new Map();
      for (let key = read(); typeof key === "string"; key = read()) fields.set(key, read() ?? null);
      return fields;
    }
    return /^[-\d]/.test(token) ? new Verbatim(token) : (JSON.parse(token) as boolean | null);
  }

  function readString(): string {
    const start = tokens.lastIndex - 1;
    let end = start;
    for (let isEscaped = true; isEscaped;) {
      end = text.indexOf('"', end + 1);
      isEscaped = false;
      for (let before = end - 1; text[before] === "\\"; before--) isEscaped = !isEscaped;
    }
    tokens.lastIndex = end + 1;
    return JSON.parse(text.slice(start, end + 1)) as string;
  }

  return read() ?? null;
}

/** The tree of a value, as the SDK would write it. */
export function treeOf(value: unknown): Tree {
  return load(stringify(value));
}

export function dump(tree: Tree): Verbatim {
  return new Verbatim(write(tree, false));
}

/** The same text for all trees that are equal. */
export function canonical(tree: Tree): string {
  return write(tree, true);
}

/** `undefined` stands for a field that is absent. */
export function same(one: Tree | undefined, other: Tree | undefined): boolean {
  if (one === other) return true;
  if (one instanceof Verbatim && other instanceof Verbatim) {
    return one.text === other.text || canonicalNumber(one.text) === canonicalNumber(other.text);
  }
  if (Array.isArray(one) && Array.isArray(other)) {
    return one.length === other.length && one.every((item, place) => same(item, other[place]));
  }
  if (!isFields(one) || !isFields(other)) return false;
  return one.size === other.size && [...one].every(([key, value]) => same(value, other.get(key)));
}

export function pointer(path: Path): string {
  return path.map((key) => `/${key}`).join("");
}

function write(tree: Tree, isCanonical: boolean): string {
  if (tree instanceof Verbatim) return isCanonical ? canonicalNumber(tree.text) : tree.text;
  if (Array.isArray(tree)) return `[${tree.map((item) => write(item, isCanonical)).join(",")}]`;
  if (!isFields(tree)) return JSON.stringify(tree);
  const fields = [...tree].map(([key, value]) => `${JSON.stringify(key)}:${write(value, isCanonical)}`);
  return `{${(isCanonical ? fields.sort() : fields).join(",")}}`;
}

/** The same text for `100`, `100.0` and `1e2`. */
function canonicalNumber(text: string): string {
  const [mantissa = "", exponent = "0"] = text.split(/e/i);
  const [whole = "", fraction = ""] = mantissa.replace("-", "").split(".");
  const digits = (whole + fraction).replace(/^0+/, "");
  let length = digits.length;
  while (digits[length - 1] === "0") length--;
  if (length === 0) return "0";
  const sign = mantissa.startsWith("-") ? "-" : "";
  return `${sign}${digits.slice(0, length)}e${BigInt(exponent) + BigInt(digits.length - length - fraction.length)}`;
}
