// Where code runs.

import * as host from "#platform/context";

import { invalid } from "./failure.ts";
import { parse, stringify } from "./json.ts";

export interface Info {
  namespace: string;
  /** The run's id. */
  run: string;
  workflow: string;
  /** In a state, its name. */
  state?: string;
  /** In a handler, its name. */
  handler?: string;
}

export interface StepInfo {
  /** The function's name. */
  step: string;
  /** Its name in the run. */
  name: string;
  /** From 1. */
  attempt: number;
  firstAttemptTime: Date;
  /** The same on every attempt. Give it to whatever must not act twice. */
  idempotencyKey: string;
  /** What an earlier attempt last gave to {@link heartbeat}, or null. */
  heartbeat: unknown;
  /** The step's option `key`, or else its run's: a tenant or customer. */
  key?: string;
}

type HostStepInfo = Pick<StepInfo, "step" | "name" | "attempt" | "heartbeat" | "key"> &
  Record<"first_attempt_time" | "idempotency_key", string>;

/** Where this state, handler or step runs. */
export function info(): Info {
  // Only the known fields: if one that a later host adds reached an input, replay would no longer match.
  const { namespace, run, workflow, state, handler } = parse(host.info()) as Info;
  const known: Info = { namespace, run, workflow };
  if (state !== undefined) known.state = state;
  if (handler !== undefined) known.handler = handler;
  return known;
}

/** The attempt that is running. */
export function stepInfo(): StepInfo {
  const fields = parse(host.info()) as Info | HostStepInfo;
  if (!("step" in fields)) throw invalid("`stepInfo` works only in a step; use `info` in workflow code");
  const { step, name, attempt, heartbeat } = fields;
  const firstAttemptTime = new Date(fields.first_attempt_time);
  const known: StepInfo = { step, name, attempt, firstAttemptTime, idempotencyKey: fields.idempotency_key, heartbeat };
  if (fields.key !== undefined) known.key = fields.key;
  return known;
}

/**
 * Aborts when the attempt is canceled or has timed out: `fetch(url, { signal: stepSignal() })`. A step in WebAssembly
 * learns of that only when it calls {@link heartbeat}.
 */
export function stepSignal(): AbortSignal {
  if (!("step" in (parse(host.info()) as object))) throw invalid("`stepSignal` works only in a step");
  return host.signal();
}

/** Reports a step's progress, which its next attempt finds in {@link stepInfo}. True if the step should stop. */
export function heartbeat(details: unknown): boolean {
  return host.heartbeat(stringify(details));
}
