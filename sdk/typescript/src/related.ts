// A failure's code, its causes and an `AggregateError`'s errors. They travel as the last line of its stack.

import { parse, stringify } from "./json.ts";

const MARK = "related errors: ";
const MAX_ERRORS = 32;
const MAX_TEXT_LENGTH = 1000;
/** Two of these stay below the 32 KiB of a stack that the host keeps. */
const MAX_BYTES = 12 * 1024;

export interface Relations {
  code?: string | number;
  cause?: Related;
  errors?: Related[];
  /** How many of those did not fit. */
  omitted?: number;
}

export interface Summary {
  kind: string;
  message: string;
  details?: unknown;
}

export type Related = Summary & Relations;

/** Adds what surrounds `error` to its stack. */
export function attachRelations(
  stack: string | undefined,
  error: Error,
  summarize: (thrown: unknown) => Summary,
): string | undefined {
  let errorsLeft = MAX_ERRORS;
  let bytesLeft = MAX_BYTES;

  // The bounds also end a chain that leads back to itself.
  function describe(thrown: unknown): Related | undefined {
    const { kind, message, details } = summarize(thrown);
    const own = { kind: shorten(kind), message: shorten(message), details: brief(details), code: codeOf(thrown) };
    bytesLeft -= encode(stringify(own)).length;
    if (--errorsLeft < 0 || bytesLeft < 0) return undefined;
    return thrown instanceof Error ? { ...own, ...relationsOf(thrown) } : own;
  }

  function relationsOf(thrown: Error): Relations {
    const hasCause = thrown.cause !== undefined && thrown.cause !== null;
    const cause = hasCause ? describe(thrown.cause) : undefined;
    const members = membersOf(thrown);
    const errors = members.slice(0, MAX_ERRORS).flatMap((member) => describe(member) ?? []);
    const omitted = members.length - errors.length + (hasCause && !cause ? 1 : 0);
    return {
      code: codeOf(thrown),
      cause,
      errors: members.length > 0 ? errors : undefined,
      omitted: omitted || undefined,
    };
  }

  const line = stringify(relationsOf(error));
  if (line === "{}") return stack;
  const trace = new TextDecoder().decode(encode(stack ?? "").subarray(0, MAX_BYTES));
  return `${trace}${trace && "\n"}${MARK}${line}`;
}

/** What the last line of a stack says. */
export function readRelations(stack: string): Relations {
  const line = stack.slice(stack.lastIndexOf("\n") + 1);
  try {
    return line.startsWith(`${MARK}{`) ? (parse(line.slice(MARK.length)) as Relations) : {};
  } catch {
    return {};
  }
}

function codeOf(thrown: unknown): string | number | undefined {
  const code = (thrown as { code?: unknown } | null | undefined)?.code;
  if (typeof code === "string") return shorten(code);
  return Number.isFinite(code) ? (code as number) : undefined;
}

function membersOf(error: Error): unknown[] {
  const { errors } = error as { errors?: unknown };
  return Array.isArray(errors) ? errors : [];
}

function brief(details: unknown): unknown {
  if (details === undefined) return undefined;
  try {
    const text = stringify(details);
    return text.length > MAX_TEXT_LENGTH ? shorten(text) : details;
  } catch {
    return undefined;
  }
}

function shorten(text: string): string {
  return text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
}

function encode(text: string): Uint8Array {
  return new TextEncoder().encode(text);
}
