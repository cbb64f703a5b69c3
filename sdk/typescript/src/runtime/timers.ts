// `setTimeout` and its kin: durable in workflow code, and in a step real, but gone when the step ends.

import * as host from "#platform/durable";

import { ignore } from "../pending.ts";
import { fail, isEnding, isInWorkflow, stop, watch } from "./executor.ts";
import { forgetTimer, noteTimer } from "./promises.ts";

type Callback = (...values: unknown[]) => void;

const native = { setTimeout, clearTimeout };

/** How to stop each timer that is set, by the id that user code has. */
const stoppers = new Map<unknown, () => void>();
let lastId = 0;
let failStep: (error: unknown) => void = ignore;

function arm(fire: () => void, milliseconds: number): () => void {
  if (isInWorkflow()) {
    const operation = host.timer(`{"after":${milliseconds / 1000}}`);
    watch(operation, { resolve: fire, reject: ignore });
    return () => stop(operation);
  }
  const id = native.setTimeout.call(globalThis, fire, milliseconds);
  return () => native.clearTimeout.call(globalThis, id);
}

function setter({ repeats }: { repeats: boolean }) {
  return (callback: Callback, delay?: unknown, ...values: unknown[]): number => {
    const id = ++lastId;
    // Otherwise a loop that catches the cancel would go on with its work.
    if (isEnding()) return id;
    const runForPromise = noteTimer(id);
    const milliseconds = Number.isFinite(Number(delay)) ? Math.max(Number(delay), 0) : 0;
    const fire = () => {
      if (repeats) stoppers.set(id, arm(fire, milliseconds));
      else forget(id);
      try {
        runForPromise(() => callback(...values));
      } catch (error) {
        (isInWorkflow() ? fail : failStep)(error);
      }
    };
    stoppers.set(id, arm(fire, milliseconds));
    return id;
  };
}

function clear(id: unknown): void {
  stoppers.get(id)?.();
  forget(id);
}

function forget(id: unknown): void {
  stoppers.delete(id);
  forgetTimer(id);
}

/** Settles as a step's `work` does, unless a timer's callback throws first. */
export function orTimerError<T>(work: PromiseLike<T>): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    failStep = reject;
    work.then(resolve, reject);
  });
}

/** A step's instance is reused, and its timers must not fire in the next step. */
export function clearTimers(): void {
  if (stoppers.size > 0) [...stoppers.keys()].forEach(clear);
}

export function installTimers(): void {
  Object.assign(globalThis, {
    setTimeout: setter({ repeats: false }),
    setInterval: setter({ repeats: true }),
    clearTimeout: clear,
    clearInterval: clear,
  });
  AbortSignal.timeout = (milliseconds) => {
    const controller = new AbortController();
    setTimeout(() => controller.abort(new DOMException("the signal timed out", "TimeoutError")), milliseconds);
    return controller.signal;
  };
}
