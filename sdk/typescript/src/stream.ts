// Values that clients follow while the run goes on.

import * as host from "#platform/context";

import { stringify } from "./json.ts";
import { assertValidator, type Validator, validatorKey } from "./validator.ts";

/**
 * Adds a value to one of the run's streams, from a state, an update or a step. A state's values commit with its turn.
 * If a step runs again, readers are told to discard its earlier values.
 */
export function emit(value: unknown, stream: string = "default"): void {
  if (typeof stream !== "string") {
    throw new TypeError("the second argument of `emit` must be a stream's name; pass `(value) => emit(value)`");
  }
  host.emit(stream, stringify(value));
}

/** A named stream of `T`. Each run has its own. The validator checks each value that the typed client reads. */
export class Stream<T = unknown, Given = T> {
  readonly name: string;
  readonly [validatorKey]: Validator<T> | undefined;

  constructor(name: string = "default", validator?: Validator<T, Given>) {
    assertValidator(validator, `the validator of the stream "${name}"`);
    this.name = name;
    this[validatorKey] = validator;
  }

  /** Adds a value, as {@link emit} does. */
  emit(value: Given): void {
    emit(value, this.name);
  }
}
