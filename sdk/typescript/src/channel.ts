// A run's queues of messages.

import * as host from "#platform/durable";

import { type CallbackUrlOptions, callbackUrl } from "./callback-url.ts";
import { decode } from "./failure.ts";
import { stringify } from "./json.ts";
import type { Pending } from "./pending.ts";
import { Taking } from "./runtime/claim.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import { type Validator, validatorKey } from "./validator.ts";

/**
 * A durable first-in first-out queue of `T`. Each run has its own. List it in a workflow's `channels`, so that the host
 * refuses a message that its validator does not accept.
 */
export class Channel<T = unknown, Given = T> {
  readonly name: string;
  readonly [validatorKey]: Validator<T> | undefined;

  constructor(name: string, validator?: Validator<T, Given>) {
    this.name = name;
    this[validatorKey] = validator;
  }

  /** How many messages wait. None can arrive between this and a decision in the same turn. */
  get length(): number {
    assertInWorkflow("a channel");
    return Number(host.channelLength(this.name));
  }

  /** Adds a message to this run's channel. `Run.send` reaches another run's. */
  send(message: Given): void {
    assertInWorkflow("a channel");
    host.send(undefined, this.name, stringify(message), "{}");
  }

  /**
   * Starts to wait for the next message. One that your code has not read goes back to the channel if the receive is
   * canceled, loses a race or outlives its state. A receive that has lost may be awaited again.
   */
  receive(): Pending<T> {
    assertInWorkflow("a channel");
    const read = (message: string) => decode(message, this[validatorKey], `the message on "${this.name}"`);
    return new Taking(() => host.receive(this.name), read);
  }

  /** Makes an unguessable URL. Each POST to it becomes a message on this channel, which is an `InboundRequest`. */
  callbackUrl(options?: CallbackUrlOptions): string {
    return callbackUrl(this.name, options);
  }

  /** Waits for `count` messages, such as one from each parallel branch. It reads all of them or none. */
  join(count: number): Promise<T[]> {
    return Promise.all(Array.from({ length: count }, () => this.receive()));
  }
}
