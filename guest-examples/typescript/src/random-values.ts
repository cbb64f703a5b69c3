// Seeded random values of every supported type, for `round_trips` and for the SDK's own tests.

const CHARACTERS = ["a", "1", " ", '"', "\\", "\0", "\n", "\u2028", "ż", "日", "🦀", "\ud800", "\udc00"];
const WORDS = ["", "__proto__", "constructor", "toJSON", "then", "0", "12345678901234567890"];
const NUMBERS = [0, 1, -7, 0.1, 5e-324, Number.MAX_VALUE, Number.MAX_SAFE_INTEGER, 2 ** 53, -(2 ** 64), 1e21];
const MAX_DEPTH = 4;

export function valueMaker(seed: number): () => unknown {
  let state = seed >>> 0;

  function below(limit: number): number {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  }

  const oneOf = <T>(choices: T[]) => choices[below(choices.length)] as T;
  const several = <T>(make: () => T) => Array.from({ length: below(5) }, make);
  const text = () => (below(3) === 0 ? oneOf(WORDS) : several(() => oneOf(CHARACTERS)).join(""));

  const scalars: (() => unknown)[] = [
    text,
    () => oneOf([null, true, false]),
    () => oneOf(NUMBERS),
    () => (below(2 ** 32) / 3 - 2 ** 29) * 2 ** (below(400) - 200),
    () => oneOf([1n, -1n]) * (2n ** BigInt(53 + below(150)) + BigInt(below(3))),
  ];

  function value(depth: number): unknown {
    const kind = depth === MAX_DEPTH ? "scalar" : oneOf(["scalar", "array", "object"]);
    if (kind === "array") return several(() => value(depth + 1));
    if (kind === "object") return Object.fromEntries(several(() => [text(), value(depth + 1)]));
    return oneOf(scalars)();
  }

  return () => value(0);
}

/** It tells a number from a bigint, and minds the order of keys. */
export function isSame(one: unknown, other: unknown): boolean {
  if (typeof one !== "object" || typeof other !== "object" || !one || !other) return Object.is(one, other);
  if (Object.getPrototypeOf(one) !== Object.getPrototypeOf(other)) return false;
  const entries = Object.entries(one);
  const others = Object.entries(other);
  return (
    entries.length === others.length &&
    entries.every(([key, item], position) => key === others[position]?.[0] && isSame(item, others[position][1]))
  );
}
