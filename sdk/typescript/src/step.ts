// Functions with side effects.

import * as host from "reprise:workflow/durable@1.0.0";

import { decode } from "./failure.ts";
import { type Decoder, optionBag, stringify } from "./json.ts";
import { type Pending, pending } from "./pending.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import { type Definition, split, steps } from "./runtime/registry.ts";
import type { Duration } from "./time.ts";

export interface StepOptions {
  /** Its name in the run. Repeats become `name_1`, `name_2`. */
  name?: string;
  /** An object to show with the step. */
  metadata?: object;
  /** For one attempt. */
  timeout?: Duration;
  /** For all attempts together. */
  totalTimeout?: Duration;
  /** How often to try again. The default is 3. */
  retries?: number | "unlimited";
  /** No retry begins later than this after the step was scheduled. Alone, it lifts the count. */
  retryFor?: Duration;
  /** The first pause between attempts. The default is 1 s. */
  retryDelay?: Duration;
  /** How much each pause grows. The default is 2. */
  retryFactor?: number;
  /** The longest pause. The default is 100 s, or the first pause if that is longer. */
  retryMaxDelay?: Duration;
  /** Hands the step to this queue's workers. */
  queue?: string;
  /** For waiting in the queue. */
  queueTimeout?: Duration;
  /** The longest that a queue's worker may be silent. */
  heartbeatTimeout?: Duration;
  /** Runs the step of the deployed component with this name. */
  component?: string;
  /** Whether the step may start before the previous commit lands. Only for steps that are safe to run in vain. */
  eager?: boolean;
}

/** Types are gone at run time. These check what arrives, and may turn it into another form. */
export interface Decoders<I, O> {
  input?: Decoder<I>;
  output?: Decoder<O>;
}

/** Calling it from workflow code starts the step. */
export interface Step<I, O> {
  (input: I): Pending<O>;
  /** The same step, with options that override its own one by one. */
  with(options: StepOptions): Step<I, O>;
}

/** Declares a step. It runs at least once, and its result is recorded once. */
export function step<I = void, O = void>(
  name: string,
  ...definition: Definition<StepOptions & Decoders<I, O>, (input: I) => O | PromiseLike<O>>
): Step<I, O> {
  const [{ input, output, ...options }, run] = split(name, definition);
  const declared = { options: optionBag(options) };
  steps.add(name, { run, decode: (text) => decode(text, input, "the input"), declared });
  return caller(name, {}, output);
}

/** A step that lives elsewhere: on a `queue`, or in another `component`. */
step.named = <I = unknown, O = unknown>(
  name: string,
  { output, ...options }: StepOptions & { output?: Decoder<O> } = {},
): Step<I, O> => caller(name, options, output);

function caller<I, O>(name: string, options: StepOptions, output: Decoder<O> | undefined): Step<I, O> {
  const bag = stringify(optionBag(options));
  const start = (input: I) => {
    assertInWorkflow("calling a step");
    return pending(host.step(name, stringify(input), bag), "the step's output", output);
  };
  return Object.assign(start, { with: (more: StepOptions) => caller<I, O>(name, { ...options, ...more }, output) });
}
