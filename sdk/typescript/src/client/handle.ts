// One run, as a client sees it.

import {
  type CancelOptions,
  type Creation,
  Problem,
  type Run as RunState,
  type StreamOptions,
  type StreamReader,
  type Wait,
} from "../../../../clients/typescript/index.mjs";
import type { Attribute } from "../attribute.ts";
import type { Channel } from "../channel.ts";
import type { Input } from "../decision.ts";
import { check } from "../failure.ts";
import { calledHandler, type Handler } from "../run.ts";
import type { Stream } from "../stream.ts";
import { type Validator, validatorKey } from "../validator.ts";
import { type Api, type BeforeWait, failureOf, rethrow } from "./api.ts";

export type { RunState };

interface Binding<O> {
  api: Api;
  output: Validator<O> | undefined;
  beforeWait: BeforeWait | undefined;
  creation?: Creation;
}

/** A run whose output is an `O`. */
export class RunHandle<O> {
  readonly id: string;
  readonly #api: Api;
  readonly #binding: Binding<O>;

  constructor(id: string, binding: Binding<O>) {
    this.id = id;
    this.#api = binding.api;
    this.#binding = binding;
  }

  show(): Promise<RunState> {
    return this.#api.show(this.id);
  }

  /** Waits for the run to close. It throws a `Failure` unless the run succeeded. */
  async output(options: Wait = {}): Promise<O> {
    const { beforeWait, output } = this.#binding;
    if (beforeWait) await this.#playToEnd(beforeWait);
    return check(await this.#api.output(this.id, options).catch(rethrow), output, "the run's output");
  }

  /** Waits until the run has closed, is `HALTED` for a person, or is `RESUMABLE`. */
  async stopped({ signal }: Wait = {}): Promise<RunState> {
    await this.#binding.beforeWait?.(this.id, "stopped");
    for (;;) {
      const run = (await this.#api.request("GET", ["runs", this.id], { query: { wait: "30s" }, signal })) as RunState;
      if (run.status !== "PENDING" && run.status !== "RUNNING") return run;
    }
  }

  /** Follows one of its streams, by default `default`. */
  stream<T = unknown>(stream: Stream<T, never> | string = "default", options: StreamOptions = {}): StreamReader<T> {
    const { beforeWait } = this.#binding;
    const name = typeof stream === "string" ? stream : stream.name;
    const validator = typeof stream === "string" ? undefined : stream[validatorKey];
    return this.#api.stream(this.id, name, {
      ...options,
      decode: (value) => check(value, validator, `a value of the stream "${name}"`),
      poll: beforeWait && ((earlierCalls) => this.#playToNextEvent(beforeWait, earlierCalls)),
    });
  }

  /** Adds a message to one of its channels, exactly once. */
  send<T>(channel: Channel<unknown, T> | string, ...[message]: Input<NoInfer<T>>): Promise<void> {
    const name = typeof channel === "string" ? channel : channel.name;
    return this.#api.send(this.id, name, message, this.#binding.creation);
  }

  /** Drops the first unread message of one of its channels. */
  dropMessage(channel: Channel<unknown, never> | string): Promise<RunState> {
    return this.#api.dropMessage(this.id, typeof channel === "string" ? channel : channel.name);
  }

  /** Calls one of its handlers. It gives the reply, or throws the handler's `Failure`. */
  async call<R, I = unknown>(
    handler: Handler<I, R> | string,
    ...[input, options]: [...Input<NoInfer<I>>, options?: Wait]
  ): Promise<R> {
    const { name, output } =
      typeof handler === "string" ? { name: handler, output: undefined } : handler[calledHandler];
    const reply = this.#api.call(this.id, name, input, { ...this.#binding.creation, ...(options as Wait) });
    return check(await reply.catch(rethrow), output, "the handler's reply");
  }

  /** Answers its open `ask`. */
  answer(ask: string, answer: unknown): Promise<void> {
    return this.#api.answer(this.id, ask, answer);
  }

  /** The value of one of its attributes, if that is set. */
  async get<T>(attribute: Attribute<T, unknown>): Promise<T | undefined> {
    const { key } = attribute;
    try {
      const value = await this.#api.request("GET", ["runs", this.id, "attributes", key]);
      return check(value, attribute[validatorKey], `the attribute "${key}"`);
    } catch (error) {
      if (!(error instanceof Problem && error.status === 404)) throw error;
      // This throws if it is the run that does not exist.
      await this.show();
      return undefined;
    }
  }

  cancel(options?: CancelOptions): Promise<RunState> {
    return this.#api.cancel(this.id, options);
  }

  /** Tells one update to stop, whether it is running or queued. `name` is the call's name in the run. */
  cancelUpdate(name: string, options?: Omit<CancelOptions, "again">): Promise<RunState> {
    return this.#api.cancelUpdate(this.id, name, options);
  }

  resume(): Promise<RunState> {
    return this.#api.resume(this.id);
  }

  async #playToEnd(beforeWait: BeforeWait): Promise<RunState> {
    await beforeWait(this.id, "over");
    // In a test no operator would come to resume it.
    const run = await this.show();
    if (run.status === "RESUMABLE" && run.failure) throw failureOf(run.failure);
    return run;
  }

  /** Goes further each time that a read finds nothing new, so that a test can act on an event before time passes. */
  async #playToNextEvent(beforeWait: BeforeWait, earlierCalls: number): Promise<void> {
    const until = (["idle", "stopped", "over"] as const)[earlierCalls];
    if (until) {
      // If the run is stuck, the reader first gets what was emitted on the way. A later call then says why.
      await beforeWait(this.id, until).catch(() => {});
      return;
    }
    const { status } = await this.#playToEnd(beforeWait);
    if (status === "RESUMABLE") throw new Error(`the run "${this.id}" is RESUMABLE, so its stream cannot end`);
  }
}
