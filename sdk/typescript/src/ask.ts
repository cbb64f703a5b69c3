// Waiting for a person.

import * as host from "#platform/durable";

import { check } from "./failure.ts";
import { stringify } from "./json.ts";
import { type Pending, pending } from "./pending.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import type { Duration, Time } from "./time.ts";
import { formOf, isSchema, type Schema } from "./validator.ts";

/** Among an ask's `assignees`, this stands for whoever started the run. */
export const RUN_STARTER = "run:starter";

export interface AskOptions<T = unknown> {
  /** What to tell the person. */
  message?: string;
  /** A JSON Schema for the answer, or a schema of zod or the like, which also checks the answer and gives its type. */
  form?: Schema<unknown, T> | object;
  /** A value to show, and to fill the form with. */
  data?: unknown;
  /** The names of the tokens that may answer, beside admins. */
  assignees?: string[];
  /** Fails with kind `timeout` after this long. */
  timeout?: Duration;
  /** Fails with kind `timeout` at this time. */
  deadline?: Time;
}

export interface Answer<T> {
  /** The value, which fits the form. */
  answer: T;
  /** The name of the token that gave it, if there was one. */
  by: string | null;
  time: Date;
}

/** Asks a person to do `action`. The run is `HALTED` while the question is open. */
export function ask<T = unknown>(action: string, options: AskOptions<T> = {}): Pending<Answer<T>> {
  assertInWorkflow("`ask`");
  const validator = isSchema(options.form) ? (options.form as Schema<unknown, T>) : undefined;
  const read = (given: Omit<Answer<unknown>, "time"> & { time: string }): Answer<T> => ({
    ...given,
    answer: check(given.answer, validator, "its value"),
    time: new Date(given.time),
  });
  return pending(host.ask(action, stringify({ ...options, form: formOf(options.form) })), "the answer", read);
}
