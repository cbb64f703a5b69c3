// How things go wrong.

import type * as wit from "reprise:workflow/types@1.0.0";

import { explain, stackOf } from "#platform/errors";

import { parse, stringify } from "./json.ts";
import { attachRelations, readRelations, type Related, type Relations, type Summary } from "./related.ts";
import type { Duration, Time } from "./time.ts";
import { validate, type Validator } from "./validator.ts";

export interface FailureOptions extends ErrorOptions {
  /** A value for whoever catches the failure. */
  details?: unknown;
  /** False makes a step's failure final: the step gets no further attempts. */
  retryable?: boolean;
  /** When to try the step again, in place of its backoff. The text of a `Retry-After` header will do. */
  retryAfter?: Duration | Time | null;
}

/** Each failure's next delay. It is not a member, since a subclass may have a `retryAfter` with a meaning of its own. */
const delays = new WeakMap<object, Duration | Time>();

/** What the host said about each failure that came from it. */
const reported = new WeakMap<object, wit.Failure>();

/** The failure of a step, state, handler or run. Any other error arrives as one, with its name as the kind. */
export class Failure extends Error {
  override readonly name = "Failure";
  /** One of the host's kinds, such as `timeout`, or the name of an error. */
  readonly kind: string;
  readonly details: unknown;
  readonly retryable: boolean;
  /** The `code` of the error that it stands for. That error's `cause` is this one's, also as a `Failure`. */
  declare code?: string | number;
  /** The errors of the `AggregateError` that it stands for. */
  declare errors?: Failure[];

  constructor(kind: string, message: string, options: FailureOptions = {}) {
    super(message, options);
    this.kind = kind;
    this.details = options.details;
    this.retryable = options.retryable ?? true;
    if (options.retryAfter !== undefined && options.retryAfter !== null) delays.set(this, options.retryAfter);
  }

  /** Whether this run, or the run that was awaited, was canceled. */
  get isCanceled(): boolean {
    return this.kind === "canceled";
  }

  /** Whether a step, ask or run took too long. */
  get isTimeout(): boolean {
    return this.kind === "timeout";
  }

  override toString(): string {
    return `${this.kind}: ${this.message}`;
  }

  toJSON(): object {
    return { kind: this.kind, message: this.message, retryable: this.retryable, details: this.details };
  }
}

/** The JSON text of the next delay that a step's error names, if it names one. */
export function nextDelayOf(error: unknown): string | undefined {
  const delay = error instanceof Failure ? delays.get(error) : undefined;
  if (delay === undefined) return undefined;
  try {
    return stringify(delay);
  } catch {
    // A delay such as `NaN` must not hide its failure. The host logs this text and ignores it.
    return stringify(String(delay));
  }
}

export function invalid(message: string, cause?: unknown): Failure {
  return new Failure("invalid", message, { retryable: false, cause });
}

/** Parses a value and applies its validator. `what` names it if it does not fit. */
export function decode<T>(text: string, validator: Validator<T> | undefined, what: string): T {
  return check(parse(text), validator, what);
}

/** The same, for a value that has been parsed. */
export function check<T>(value: unknown, validator: Validator<T> | undefined, what: string): T {
  try {
    return validator ? validate(validator, value) : (value as T);
  } catch (error) {
    throw invalid(`${what} does not decode: ${messageOf(error)}`, error);
  }
}

/** Writes a step's output. A refusal is final, since another attempt would repeat the step's effects. */
export function encodeOutput(output: unknown): string {
  try {
    return stringify(output);
  } catch (error) {
    throw invalid(`the step's output cannot be written: ${messageOf(error)}`);
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof Error) return explain(error);
  try {
    return typeof error === "string" ? error : stringify(error);
  } catch {
    return `a thrown ${typeof error}`;
  }
}

export function fromWit(fields: wit.Failure): Failure {
  const details = fields.details === undefined ? undefined : parse(fields.details);
  const failure = new Failure(fields.kind, fields.message, { details, retryable: fields.retryable });
  failure.stack = fields.stack ?? "";
  reported.set(failure, fields);
  return relate(failure, readRelations(failure.stack));
}

/** Gives a failure from elsewhere its `code`, `cause` and `errors`. */
export function relate(failure: Failure, { code, cause, errors }: Relations): Failure {
  if (code !== undefined) failure.code = code;
  if (cause) failure.cause = fromRelated(cause);
  if (Array.isArray(errors)) failure.errors = errors.filter(Boolean).map(fromRelated);
  return failure;
}

function fromRelated(related: Related): Failure {
  const failure = new Failure(related.kind, related.message, { details: related.details, retryable: false });
  failure.stack = "";
  return relate(failure, related);
}

function summarize(error: unknown): Summary {
  const message = messageOf(error);
  if (error instanceof Failure) return { kind: String(error.kind), message, details: error.details };
  return { kind: error instanceof Error ? String(nameOf(error)) : "error", message };
}

export function toWit(error: unknown): wit.Failure {
  const message = messageOf(error);
  const plain = { kind: "error", message, retryable: true, details: undefined, stack: undefined, cause: undefined };
  if (!(error instanceof Error)) return plain;

  const fromHost = reported.get(error);
  if (fromHost) return { ...fromHost, message };
  const stack = attachRelations(stackOf(error), error, summarize);
  const thrown = { ...plain, stack, cause: failedOperation(error) };
  if (!(error instanceof Failure)) return { ...thrown, kind: nameOf(error) };
  try {
    const details = error.details === undefined ? undefined : stringify(error.details);
    return { ...thrown, kind: error.kind, retryable: error.retryable, details };
  } catch (unwritable) {
    const both = `${message} (its details are lost: ${messageOf(unwritable)})`;
    return { ...thrown, kind: error.kind, retryable: error.retryable, message: both };
  }
}

/** A subclass that does not set `name` inherits the name of its parent. */
function nameOf(error: Error): string {
  return (error.name === "Error" ? error.constructor.name : error.name) || "error";
}

/** Looks through `cause`, so that `resume` knows what to try again even if the failure was wrapped. */
function failedOperation(error: Error): bigint | undefined {
  const chain = new Set<unknown>([error]);
  for (const link of chain) {
    if (!(link instanceof Error)) break;
    if (reported.has(link)) return reported.get(link)?.cause;
    chain.add(link.cause);
  }
  return undefined;
}
