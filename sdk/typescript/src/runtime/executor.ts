// Runs a state or handler, and asks the host for the next finished operation whenever all of it waits.

import * as host from "#platform/durable";
import type * as wit from "reprise:workflow/types@1.0.0";

import { type Failure, fromWit, invalid, toWit } from "../failure.ts";
import { locate } from "./locate.ts";
import { noteCancel, rejectStranded, trackPromises } from "./promises.ts";

export interface Waiter {
  resolve(output: string): void;
  reject(failure: Failure): void;
}

/** The engine's own timer, which fires only once no promise has work left. */
const whenIdle = setTimeout;

/** The engine works through blobs and compression in tasks of its own, which take turns with `wake`. */
const MAX_IDLE_ROUNDS = 10_000;

// A state or handler has an instance to itself, so its waits need no other owner than this module.
const open = new Map<bigint, Waiter>();
/** Receives that have their message, which user code has not seen. */
export const unread = new Set<bigint>();
let cancel: Failure | undefined;
let running: { fail(error: unknown): void } | undefined;
let idleRounds = 0;
let hasRejectedTimer = false;

/** Throws in a step or while the module loads, where the host's own refusal would have no stack. */
export function assertInWorkflow(what: string): void {
  if (!running) throw invalid(`${what} works only in a workflow, state or handler`);
}

export function isInWorkflow(): boolean {
  return running !== undefined;
}

export function isRunCancel(error: unknown): boolean {
  return cancel !== undefined && error === cancel;
}

/** Whether a timer's promise has been rejected with the cancel. The state then only cleans up, and ends canceled. */
export function isEnding(): boolean {
  return hasRejectedTimer;
}

export function watch(operation: bigint, waiter: Waiter): void {
  open.set(operation, waiter);
  locate(operation);
}

/** False if the operation had finished. */
export function stop(operation: bigint): boolean {
  const wasOpen = open.delete(operation);
  if (wasOpen) host.cancel(operation);
  return wasOpen;
}

/** For an error that no promise carries, as from a timer's callback. */
export function fail(error: unknown): void {
  if (hasRejectedTimer) stopAll();
  else running?.fail(error);
}

/** The state's outcome no longer counts, and `wake` ends it once each other timer's promise has had its turn. */
function stopAll(): void {
  [...open.keys()].forEach(stop);
}

/** Runs `main` to its end, and gives the host `encode`'s form of its output. */
export function execute<T>(main: () => unknown, encode: (output: unknown) => T): Promise<wit.Result<T>> {
  const { promise, resolve } = Promise.withResolvers<wit.Result<T>>();
  const succeed = (output: unknown) => {
    if (hasRejectedTimer) return stopAll();
    try {
      const val = encode(output);
      if (unread.size > 0) unread.forEach((receive) => host.cancel(receive));
      running = undefined;
      resolve({ tag: "ok", val });
    } catch (error) {
      fail(error);
    }
  };
  running = {
    fail(error) {
      running = undefined;
      resolve({ tag: "err", val: toWit(error) });
    },
  };
  trackPromises();
  try {
    Promise.resolve(main()).then(succeed, fail);
    whenIdle(wake);
  } catch (error) {
    fail(error);
  }
  return promise;
}

function wake(): void {
  if (!running) return;
  if (open.size > 0) {
    idleRounds = 0;
    deliverNext();
  } else if (cancel) {
    // One at a time, and last, so that a timeout in a race does not cut the other side's compensation short.
    if (!rejectStranded(cancel)) return running.fail(cancel);
    hasRejectedTimer = true;
  } else if (++idleRounds > MAX_IDLE_ROUNDS) {
    return fail(invalid("this code waits for a promise that nothing is left to settle"));
  }
  whenIdle(wake);
}

function deliverNext(): void {
  let operation: bigint, outcome: wit.Result<string>;
  try {
    [operation, outcome] = host.next();
  } catch (error) {
    cancel = fromWit((error as { payload: wit.Failure }).payload);
    const stopped = [...open.values()];
    open.clear();
    noteCancel();
    for (const waiter of stopped) waiter.reject(cancel);
    return;
  }
  const waiter = open.get(operation);
  open.delete(operation);
  if (outcome.tag === "ok") waiter?.resolve(outcome.val);
  else waiter?.reject(fromWit(outcome.val));
}
