// Waits beyond those that `Promise` has.

import { invalid } from "./failure.ts";
import type { Pending } from "./pending.ts";
import { Claim } from "./runtime/claim.ts";
import { isRunCancel } from "./runtime/executor.ts";
import { type Duration, sleep } from "./time.ts";

/** Gives `undefined` if `work` has not finished in time. An operation is then canceled; an async function runs on. */
export async function within<T>(limit: Duration, work: Pending<T> | PromiseLike<T>): Promise<T | undefined> {
  const timer = sleep(limit);
  try {
    return (await Promise.race([work, timer])) as T | undefined;
  } finally {
    timer.cancel();
    if ("cancel" in work) work.cancel();
  }
}

/** Waits until one of the operations has finished, and gives its position. See {@link waitCombination}. */
export function waitAny(operations: Pending<unknown>[]): Promise<number> {
  return waitCombination(operations.map((operation) => [operation]));
}

/**
 * Waits until every operation of one combination has finished, well or badly, and gives that one's position.
 *
 * It reads and cancels nothing: ask each operation whether it `isFinished`, then await it or cancel it. It fails if
 * the run is canceled.
 */
export async function waitCombination(combinations: Pending<unknown>[][]): Promise<number> {
  if (combinations.length === 0) throw invalid("a wait for the first of an empty list can never finish");
  return Promise.race(combinations.map((all, position) => Promise.all(all.map(finished)).then(() => position)));
}

function finished(operation: Promise<unknown>): Promise<unknown> {
  const watched: Promise<unknown> = operation instanceof Claim ? operation.attempt : operation;
  return watched.catch((failure: unknown) => {
    if (isRunCancel(failure)) throw failure;
  });
}
