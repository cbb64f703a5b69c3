// Waiting for a person.

import * as host from "reprise:workflow/durable@1.0.0";

import { stringify } from "./json.ts";
import { type Pending, pending } from "./pending.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import type { Duration, Time } from "./time.ts";

export interface AskOptions {
  /** What to tell the person. */
  message?: string;
  /** A JSON Schema for the answer. */
  form?: object;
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
export function ask<T = unknown>(action: string, options: AskOptions = {}): Pending<Answer<T>> {
  assertInWorkflow("`ask`");
  const withDate = (given: Omit<Answer<T>, "time"> & { time: string }) => ({ ...given, time: new Date(given.time) });
  return pending(host.ask(action, stringify(options)), "the answer", withDate);
}
