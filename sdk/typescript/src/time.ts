// Durable timers, and the ways to write durations and times.

import * as host from "#platform/durable";

import { stringify } from "./json.ts";
import { ignore, type Pending, pending } from "./pending.ts";
import { assertInWorkflow } from "./runtime/executor.ts";

/** A number of seconds, or text such as `"250ms"`, `"1h30m"` or `"2d"`. */
export type Duration = number | string;

/** A date, or RFC 3339 text. */
export type Time = Date | string;

export interface TimerOptions {
  /** Its name in the run. */
  name?: string;
}

/** Waits for a duration, across restarts and without holding memory. A cancel rejects it at once. */
export function sleep(duration: Duration, options?: TimerOptions): Pending<void> {
  return timer({ after: duration, ...options });
}

/** Waits until a time. */
export function sleepUntil(time: Time, options?: TimerOptions): Pending<void> {
  return timer({ at: time, ...options });
}

function timer(options: object): Pending<void> {
  assertInWorkflow("a durable sleep");
  return pending(host.timer(stringify(options)), "the timer's result", ignore);
}
