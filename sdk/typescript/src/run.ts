// Talking to runs.

import * as host from "#platform/durable";

import type { Channel } from "./channel.ts";
import type { Input } from "./decision.ts";
import { stringify } from "./json.ts";
import { ignore, type Pending, pending } from "./pending.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import type { Validator } from "./validator.ts";

// Keys of members that only the SDK uses.
const callOn = Symbol("callOn");
export const calledHandler = Symbol("calledHandler");

/** How to start each run that came from `orCreate`. */
const creations = new WeakMap<Run, object>();

export interface CallOptions {
  /** Its name in the run. */
  name?: string;
  /** An object to show with the call. */
  metadata?: object;
}

/** Calling it goes to this run: inline from an update, and in turn from a state. `Run.call` aims it elsewhere. */
export interface Handler<I, O> {
  (input: I): Pending<O>;
  /** The same handler, with these options for its calls. */
  with(options: CallOptions): Handler<I, O>;
  [callOn](run: string | undefined, input: unknown, create?: object): Pending<O>;
  readonly [calledHandler]: { name: string; output: Validator<O> | undefined };
}

export function handler<I, O>(name: string, output?: Validator<O>, options: CallOptions = {}): Handler<I, O> {
  const call = (run: string | undefined, input: unknown, create?: object) => {
    assertInWorkflow("calling a handler");
    const operation = host.call(run, name, stringify(input), stringify({ ...options, create }));
    return pending(operation, "the handler's reply", output);
  };
  return Object.assign((input: I) => call(undefined, input), {
    [callOn]: call,
    [calledHandler]: { name, output },
    with: (more: CallOptions) => handler<I, O>(name, output, { ...options, ...more }),
  });
}

/** Another run in this namespace. */
export class Run {
  readonly id: string;

  /** To start the run if it does not exist, use its workflow's `orCreate`. */
  constructor(id: string) {
    this.id = id;
  }

  /** Adds a message to one of its channels, exactly once. Await this only to learn whether the run took it. */
  send<T>(channel: Channel<unknown, T> | string, ...[message]: Input<NoInfer<T>>): Pending<void> {
    assertInWorkflow("sending");
    const name = typeof channel === "string" ? channel : channel.name;
    const operation = host.send(this.id, name, stringify(message), stringify({ create: creations.get(this) }));
    return pending(operation, "the result of the send", ignore);
  }

  /** Calls one of its handlers. The call is delivered whether or not its reply is awaited. */
  call<O, I = unknown>(target: Handler<I, O> | string, ...[input]: Input<NoInfer<I>>): Pending<O> {
    return (typeof target === "string" ? handler<I, O>(target) : target)[callOn](this.id, input, creations.get(this));
  }

  /** Waits for the run to close, and gives its output or its failure. */
  output<O>(validator?: Validator<O>): Pending<O> {
    assertInWorkflow("waiting for a run");
    return pending(host.awaitRun(this.id), "the run's output", validator);
  }

  /** Tells the run to stop, and lets it compensate. Await this only to learn whether the run got the request. */
  cancel(reason?: string): Pending<void> {
    return this.#requestCancel({ reason });
  }

  /**
   * Like {@link cancel}, but if the run has gone on after an earlier cancel, this also interrupts the steps and
   * children that it waits for.
   */
  cancelAgain(reason?: string): Pending<void> {
    return this.#requestCancel({ reason, again: true });
  }

  /** Like {@link cancel}, but stops the run without telling its code. */
  forceCancel(reason?: string): Pending<void> {
    return this.#requestCancel({ reason, force: true });
  }

  #requestCancel(options: object): Pending<void> {
    assertInWorkflow("canceling a run");
    return pending(host.cancelRun(this.id, stringify(options)), "the result of the cancel", ignore);
  }
}

/** A run that a send or call starts with the options in `create`, if it does not exist. */
export function runOrCreate(id: string, create: object): Run {
  const run = new Run(id);
  creations.set(run, create);
  return run;
}
