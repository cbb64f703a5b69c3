// JSON whose integers may have any size, with the engine's access to a number's source text.

const INTEGER = /^-?\d+$/;

export function parseWithBigints(text: string): unknown {
  return JSON.parse(text, keepDigits);
}

function keepDigits(_key: string, value: unknown, context?: { source: string }): unknown {
  const isRounded = typeof value === "number" && !Number.isSafeInteger(value);
  return isRounded && context && INTEGER.test(context.source) ? BigInt(context.source) : value;
}

/** Stands for a number that `stringifyWith` writes exactly as given. */
export function rawNumber(text: string): unknown {
  return JSON.rawJSON(text);
}

export const stringifyWith: (root: unknown, replacer: (key: string, value: unknown) => unknown) => string =
  JSON.stringify;
