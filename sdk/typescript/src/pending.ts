// Operations that the host has been asked for.

import { decode, Failure } from "./failure.ts";
import { stop, watch } from "./runtime/executor.ts";
import { untrackedResolvers } from "./runtime/promises.ts";
import type { Validator } from "./validator.ts";

/** An operation that has started. One that is still open when its state or update ends is canceled then. */
export interface Pending<T> extends Promise<T> {
  /** Whether it has its result, good or bad. */
  readonly isFinished: boolean;
  /**
   * Stops a step, timer or ask. A send, call or child goes on, and only the wait for it stops. Whatever awaits it
   * fails with kind `abandoned`.
   */
  cancel(): void;
}

/** `what` names the result, if it does not decode. */
export function pending<T>(operation: bigint, what: string, validator?: Validator<T>): Pending<T> {
  const { promise, resolve, reject } = untrackedResolvers<T>();
  const started = promise as Promise<T> & { isFinished: boolean; cancel(): void };
  const fail = (failure: unknown) => {
    started.isFinished = true;
    promise.catch(ignore);
    reject(failure);
  };
  started.isFinished = false;
  started.cancel = () => {
    if (stop(operation)) fail(abandoned());
  };
  watch(operation, {
    resolve(output) {
      started.isFinished = true;
      try {
        resolve(decode(output, validator, what));
      } catch (failure) {
        fail(failure);
      }
    },
    reject: fail,
  });
  return started;
}

export function abandoned(): Failure {
  return new Failure("abandoned", "the operation was awaited after its `cancel()`", { retryable: false });
}

/** For the result of an operation that has none, and for the failure of one that nobody awaits. */
export function ignore(): void {}
