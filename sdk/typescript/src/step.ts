// Functions with side effects.

import * as host from "#platform/durable";

import { optionBag, stringify } from "./json.ts";
import { type Pending, pending } from "./pending.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import { type Definition, entry, split, steps } from "./runtime/registry.ts";
import type { Duration } from "./time.ts";
import type { Decoder, Schema, Sent, Validator } from "./validator.ts";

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
  /** From 0 to 1. Each pause is shortened by a random part of up to this fraction. The default is 0. */
  retryJitter?: number;
  /** Hands the step to this queue's workers. */
  queue?: string;
  /** A tenant or customer. In a queue, keys take turns and have limits. The default is the run's key. */
  key?: string;
  /** For waiting in the queue. */
  queueTimeout?: Duration;
  /** The longest that a queue's worker may be silent. */
  heartbeatTimeout?: Duration;
  /** Runs the step of the deployed component with this name. */
  component?: string;
  /** Whether the step may start before the previous commit is durable. Use it only if an unneeded run is harmless. */
  eager?: boolean;
}

/** Types are gone at run time. These check what arrives, and may turn it into another form. */
export interface Decoders<I, O, Given = I> {
  input?: Validator<I, Given>;
  output?: Decoder<O>;
}

/** The same, with a schema for the output. The function returns what the schema accepts, and callers get an `O`. */
export interface Schemas<I, O, Given, Returned> {
  input?: Validator<I, Given>;
  output: Schema<Returned, O>;
}

export type Body<I, O> = (input: I) => O | PromiseLike<O>;

interface DeclarationOptions extends StepOptions {
  /** Whether the step runs in Node.js, with any package. The default is true if package.json asks for native steps. */
  native?: boolean;
}

/** The key of a member that only the SDK uses. */
export const calledStep = Symbol("calledStep");

/** Calling it from workflow code starts the step. */
export interface Step<I, O, Input = I, Returned = O> {
  (input: I): Pending<O>;
  /** The same step, with options that override its own one by one. */
  with(options: StepOptions): Step<I, O, Input, Returned>;
  /** `body` is never set. It keeps the function's type for a mock. */
  readonly [calledStep]?: { name: string; body?(input: Input): Returned };
}

/** Declares a step. It runs at least once, and its result is recorded once. */
export function step<I = void, O = void, Given = never, Returned = O>(
  name: string,
  options: DeclarationOptions & Schemas<I, O, Given, Returned>,
  body: Body<I, NoInfer<Returned>>,
): Step<Sent<I, Given>, O, I, Returned>;
export function step<I = void, O = void, Given = never>(
  name: string,
  ...definition: Definition<DeclarationOptions & Decoders<I, O, Given>, Body<I, O>>
): Step<Sent<I, Given>, O, I>;
export function step(
  name: string,
  ...definition: Definition<
    DeclarationOptions & { input?: Validator<unknown>; output?: Validator<unknown> },
    Body<never, unknown>
  >
): Step<unknown, unknown> {
  const [{ input, output, native, ...options }, run] = split(name, definition);
  if (native !== undefined && typeof native !== "boolean") {
    throw new TypeError(`the option \`native\` of "${name}" must be true or false`);
  }
  steps.add(name, { ...entry(name, run, { input, output }, optionBag(options)), native });
  return caller(name, {}, output);
}

/** A step that lives elsewhere: on a `queue`, or in another `component`. */
step.named = <I = unknown, O = unknown>(
  name: string,
  { output, ...options }: StepOptions & { output?: Validator<O> } = {},
): Step<I, O> => caller(name, options, output);

function caller<I, O>(name: string, options: StepOptions, output: Validator<O> | undefined): Step<I, O> {
  if ("native" in options)
    throw new TypeError(`\`native\` is an option of the declaration of "${name}", not of a call`);
  const bag = stringify(optionBag(options));
  const start = (input: I) => {
    assertInWorkflow("calling a step");
    return pending(host.step(name, stringify(input), bag), "the step's output", output);
  };
  return Object.assign(start, {
    [calledStep]: { name },
    with: (more: StepOptions) => caller<I, O>(name, { ...options, ...more }, output),
  });
}
