// A run's own values.

import * as host from "reprise:workflow/durable@1.0.0";

import { decode } from "./failure.ts";
import { type Decoder, stringify } from "./json.ts";
import { assertInWorkflow } from "./runtime/executor.ts";

/** A `T` under a key. Each run has its own, which all of its states and handlers share and clients can read. */
export class Attribute<T = unknown> {
  readonly key: string;
  readonly #decoder: Decoder<T> | undefined;

  constructor(key: string, decoder?: Decoder<T>) {
    this.key = key;
    this.#decoder = decoder;
  }

  /** A copy of the value, if it is set. */
  get(): T | undefined {
    assertInWorkflow("an attribute");
    const text = host.get(this.key);
    return text === undefined ? undefined : decode(text, this.#decoder, `the attribute "${this.key}"`);
  }

  /** Writes the value, which commits with the rest of the turn. */
  set(value: T): void {
    assertInWorkflow("an attribute");
    host.set(this.key, stringify(value));
  }

  /** Changes the value and gives the new one: `total.update((sum = 0) => sum + 1)`. No other turn can come between. */
  update(change: (value: T | undefined) => T): T {
    const value = change(this.get());
    this.set(value);
    return value;
  }

  remove(): void {
    assertInWorkflow("an attribute");
    host.set(this.key, undefined);
  }
}
