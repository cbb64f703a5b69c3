// How a state ends.

import * as host from "#platform/durable";
import type * as wit from "reprise:workflow/types@1.0.0";

import { stringify } from "./json.ts";
import { assertInWorkflow } from "./runtime/executor.ts";

// Keys of members that only the SDK uses. index.ts does not export them.
declare const types: unique symbol;
const asWit = Symbol("asWit");
export const nameOfState = Symbol("nameOfState");

/** A state whose input is an `I`. A workflow is its own first state. */
export interface State<I> {
  readonly [nameOfState]: string;
  readonly [types]?: (input: I) => void;
}

/** What a state returns, in a workflow whose output is a `T`. A plain value means `complete`. */
export class Decision<T = never> {
  declare readonly [types]?: T;
  readonly [asWit]: wit.Decision;

  constructor(decision: wit.Decision) {
    this[asWit] = decision;
  }
}

/** The input of a recovery state. */
export interface Failed<I> {
  /** The input of the state that failed. */
  input: I;
  failure: { kind: string; message: string; details?: unknown; stack?: string };
}

/** The arguments for an input, which may be left out if there is none. */
export type Input<I> = undefined extends I ? [input?: I] : [input: I];

/** Checkpoints, then enters a state. */
export function goTo<I>(state: State<I> | string, ...[input]: Input<NoInfer<I>>): Decision {
  return new Decision({ tag: "go-to", val: [target(state, input)] });
}

/** Checkpoints, then enters each state in a thread of its own: `goToAll([pack, order], [bill, order])`. */
export function goToAll<Inputs extends unknown[]>(
  ...targets: { [N in keyof Inputs]: [State<Inputs[N]> | string, ...Input<Inputs[N]>] }
): Decision {
  return new Decision({ tag: "go-to", val: targets.map(([state, input]) => target(state, input)) });
}

/** Ends this thread with no output. A run that has update handlers stays open. */
export function deadEnd(): Decision {
  return goToAll();
}

/** Ends this thread. The run succeeds once its other threads and its accepted updates have ended. */
export function complete<T>(output: T): Decision<T> {
  return new Decision({ tag: "complete", val: stringify(output) });
}

/** The run succeeds now, whatever else is going on. */
export function forceComplete<T>(output: T): Decision<T> {
  return new Decision({ tag: "force-complete", val: stringify(output) });
}

/** Enters a state in a new thread, beside the calling state or update. */
export function spawn<I>(state: State<I> | string, ...[input]: Input<NoInfer<I>>): void {
  assertInWorkflow("`spawn`");
  host.spawn(target(state, input));
}

export function decide(returned: unknown): wit.Decision {
  return (returned instanceof Decision ? returned : complete(returned))[asWit];
}

function target(state: State<never> | string, input: unknown): wit.Target {
  return { state: typeof state === "string" ? state : state[nameOfState], input: stringify(input) };
}
