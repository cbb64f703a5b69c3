// A run's own values.

import * as host from "#platform/durable";

import { decode } from "./failure.ts";
import { stringify } from "./json.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import { type Validator, validatorKey } from "./validator.ts";

/** A `T` under a key. Each run has its own, which all of its states and handlers share and clients can read. */
export class Attribute<T = unknown, Given = T> {
  readonly key: string;
  readonly [validatorKey]: Validator<T> | undefined;

  constructor(key: string, validator?: Validator<T, Given>) {
    this.key = key;
    this[validatorKey] = validator;
  }

  /** A copy of the value, if it is set. */
  get(): T | undefined {
    assertInWorkflow("an attribute");
    const text = host.get(this.key);
    return text === undefined ? undefined : decode(text, this[validatorKey], `the attribute "${this.key}"`);
  }

  /** Writes the value, which commits with the rest of the turn. */
  set(value: Given): void {
    assertInWorkflow("an attribute");
    host.set(this.key, stringify(value));
  }

  /** Changes the value and gives the new one: `total.update((sum = 0) => sum + 1)`. No other turn can come between. */
  update(change: (value: T | undefined) => Given): Given {
    const value = change(this.get());
    this.set(value);
    return value;
  }

  remove(): void {
    assertInWorkflow("an attribute");
    host.set(this.key, undefined);
  }
}
