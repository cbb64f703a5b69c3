// Starting other runs.

import * as host from "#platform/durable";

import { optionBag, stringify } from "./json.ts";
import { type Pending, pending } from "./pending.ts";
import { Run, runOrCreate } from "./run.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import type { Duration, Time } from "./time.ts";
import type { Validator } from "./validator.ts";

export interface ChildOptions {
  /** The default is derived from the parent's, and is the same on replay. */
  id?: string;
  /** An object to show with the run. */
  metadata?: object;
  /** Attributes to set before it begins. */
  attributes?: Record<string, unknown>;
  /** The run is `PENDING` for this long. */
  delay?: Duration;
  /** The run is `PENDING` until this time. */
  startAt?: Time;
  /** For the whole run, from when it begins. */
  timeout?: Duration;
  /** How often a failed run starts over. The default is 0. */
  retries?: number;
  /** Whether the run also starts over after a final failure. The default is true. */
  retryFinal?: boolean;
  /** Pins the run to a version, by its number or its component's digest. */
  version?: number | string;
  /** Keeps the run on the version that it starts on. */
  pinned?: boolean;
  /** Among pending runs, higher goes first. So do its tasks, in a queue that is ordered by priority. */
  priority?: number;
  /** A tenant or customer. Keys take turns and have limits. A child's default is its parent's key. */
  key?: string;
  /**
   * Makes one run of a burst of starts with the same `key` or `id`. It begins once no start has come for this long,
   * with the last input. Such a child is always detached.
   */
  debounce?: Duration;
  /** The run begins no later than this after the burst's first start. The default is 10 times `debounce`. */
  debounceMaxWait?: Duration;
  /** What to do if the id is taken. The default, `return`, uses that run if its workflow and input are the same. */
  ifExists?: "return" | "reject" | "replace_closed" | "replace_unsuccessful" | "cancel_and_replace";
  /** What becomes of the child when this run closes. The default is `cancel`. */
  onParentClose?: "cancel" | "force_cancel" | "leave";
  /**
   * What becomes of the child when this run is told to cancel. The default, `leave`, does nothing until this run
   * closes. With `cancel_and_wait`, this run's code sees its own cancel only when the child has closed.
   */
  onParentCancel?: "leave" | "cancel" | "cancel_and_wait";
}

/** A child that has been started. Await it for its output. */
export interface Child<O> extends Pending<O> {
  /** To send to, call or cancel. */
  readonly run: Run;
}

/** The key of a member that only the SDK uses. */
export const startedWorkflow = Symbol("startedWorkflow");

/** Calling it from workflow code starts a child. */
export interface Starter<I, O> {
  (input: I): Child<O>;
  /** Starts a child that nothing waits for, and that outlives this run. */
  detach(input: I): Run;
  /** The run with this id, which a send or call starts with this input if it does not exist. */
  orCreate(id: string, input: I): Run;
  /** The same workflow, with these options for its runs. */
  with(options: ChildOptions): Starter<I, O>;
  readonly [startedWorkflow]?: { name: string; options: ChildOptions; output: Validator<O> | undefined };
}

export function starter<I, O>(
  workflow: string,
  options: ChildOptions,
  output: Validator<O> | undefined,
): Starter<I, O> {
  const withMore = (more: ChildOptions) => starter<I, O>(workflow, { ...options, ...more }, output);
  const start = (input: I): Child<O> => {
    assertInWorkflow("starting a child");
    const [operation, id] = host.child(workflow, stringify(input), stringify(optionBag(options)));
    return Object.assign(pending(operation, "the child's output", output), { run: new Run(id) });
  };
  return Object.assign(start, {
    [startedWorkflow]: { name: workflow, options, output },
    with: withMore,
    orCreate: (id: string, input: I) => runOrCreate(id, { ...optionBag(options), workflow, input }),
    detach(input: I) {
      const child = withMore({ onParentClose: "leave" })(input);
      child.cancel();
      return child.run;
    },
  });
}
