// Which objects JSON would change, and what to send in their place.

export interface Refusal {
  what: string;
  remedy: string;
}

const COPY_THE_DATA = "copy its data into a plain object";
const ENCODE_BYTES = "encode its bytes as Base64 text";

/** By the name of a class, or of one of its parents. */
const REMEDIES = new Map([
  ["Error", "throw it, or send its `name` and `message`"],
  ["RegExp", "send its `source` and `flags`"],
  ["Map", "use an array or an object, such as `[...map]`"],
  ["Set", "use an array or an object, such as `[...set]`"],
  ["Blob", "send `await blob.text()`, or its bytes as Base64 text"],
  ["Response", "read its body, as with `await response.json()`"],
  ["URLSearchParams", "send its `toString()`"],
  ...["ArrayBuffer", "SharedArrayBuffer", "DataView", "TypedArray"].map((name) => [name, ENCODE_BYTES] as const),
  ...["Number", "String", "Boolean", "BigInt"].map((name) => [name, "use its `valueOf()`"] as const),
]);

const NATIVE_CODE = /\{\s*\[native code\]\s*\}\s*$/;
/** A use of `this.#field`, or a declaration that is not static. A private method is no state. */
const PRIVATE_FIELD = /\bthis\.#([\w$]+)(?![\w$(])|(?:^|[{;])\s*#([\w$]+)\s*[=;]/gm;
const STATIC_FIELD = /\bstatic\s*#([\w$]+)/g;

interface Lineage {
  names: string[];
  isBuiltIn: boolean;
  /** Private fields, or what reads from elsewhere: a getter, or data on a prototype. */
  hasHiddenState: boolean;
}

const lineages = new WeakMap<object, Lineage>();

/** For an object that is no array. JSON writes only its own enumerable fields, so it must not hide all of its data. */
export function refusalOf(value: object): Refusal | undefined {
  if ("then" in value && typeof value.then === "function") return { what: "a promise", remedy: "await it first" };
  const isIterable = Symbol.iterator in value || Symbol.asyncIterator in value;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (!isIterable && (prototype === null || prototype === Object.prototype)) return undefined;

  const { names, isBuiltIn, hasHiddenState } = lineageOf(prototype ?? Object.prototype);
  const what = withArticle(names[0] ?? "object");
  const remedy = names.map((name) => REMEDIES.get(name)).find(Boolean);
  if (isIterable) return { what, remedy: remedy ?? "use an array or an object" };
  if (isBuiltIn) return { what, remedy: remedy ?? COPY_THE_DATA };
  if (hasHiddenState && Object.keys(value).length === 0) {
    if (remedy) return { what, remedy };
    return { what: `${what} with private state`, remedy: `${COPY_THE_DATA}, or give its class a \`toJSON\`` };
  }
  return undefined;
}

/** For an object whose `toJSON` is built in and hides a loss. */
export function refusalBeforeToJson(value: unknown): Refusal | undefined {
  if (value instanceof Date && Number.isNaN(value.getTime())) {
    return { what: "an invalid Date", remedy: "check what it was made from, or use null" };
  }
  return ArrayBuffer.isView(value) ? refusalOf(value) : undefined;
}

function lineageOf(prototype: object): Lineage {
  const known = lineages.get(prototype);
  if (known) return known;
  const lineage: Lineage = { names: [], isBuiltIn: false, hasHiddenState: false };
  // The last prototype is `Object.prototype`, perhaps of another realm.
  for (let link = prototype; Object.getPrototypeOf(link) !== null; link = Object.getPrototypeOf(link) as object) {
    lineage.hasHiddenState ||= Object.values(Object.getOwnPropertyDescriptors(link)).some(isState);
    if (!Object.hasOwn(link, "constructor") || typeof link.constructor !== "function") continue;
    const source = Function.prototype.toString.call(link.constructor);
    if (link.constructor.name) lineage.names.push(link.constructor.name);
    lineage.isBuiltIn ||= NATIVE_CODE.test(source);
    lineage.hasHiddenState ||= hasPrivateFields(source);
  }
  lineages.set(prototype, lineage);
  return lineage;
}

/** A getter that uses a public field only computes, and that field may be unset. */
function isState(member: PropertyDescriptor): boolean {
  const getter = Reflect.get(member, "get") as unknown;
  if (getter) return !/\bthis\.[\w$]/.test(Function.prototype.toString.call(getter));
  if (typeof member.value !== "function") return member.enumerable === true;
  return Function.prototype.toString.call(member.value).includes(".get(this)"); // as from a `WeakMap`
}

function hasPrivateFields(source: string): boolean {
  const statics = new Set([...source.matchAll(STATIC_FIELD)].map(([, name]) => name));
  return [...source.matchAll(PRIVATE_FIELD)].some(([, used, declared]) => !statics.has(used ?? declared));
}

function withArticle(name: string): string {
  return `${/^[aeio]/i.test(name) ? "an" : "a"} ${name}`;
}
