// The attempt that is running. A process runs many at once, so each follows its own callbacks and promises.

import { AsyncLocalStorage } from "node:async_hooks";

export interface AttemptContext {
  /** The JSON text of the contract's `info`. */
  readonly info: string;
  readonly signal: AbortSignal;
  heartbeat(details: string): boolean;
  emit(stream: string, value: string): void;
}

export const attempts = new AsyncLocalStorage<AttemptContext>();

let hasWarnedOfLostValue = false;

export function info(): string {
  return current().info;
}

export function heartbeat(details: string): boolean {
  return current().heartbeat(details);
}

/** A unit test may call a step's code with no attempt, and its values then go nowhere. */
export function emit(stream: string, value: string): void {
  const attempt = attempts.getStore();
  if (attempt) {
    attempt.emit(stream, value);
  } else if (process.env.REPRISE_STEP_SOCKET && !hasWarnedOfLostValue) {
    // An error here would belong to no attempt, and so would end the step process.
    hasWarnedOfLostValue = true;
    console.error(
      "a value that was emitted outside any step is lost; wrap the step's callback in `AsyncResource.bind`",
    );
  }
}

export function signal(): AbortSignal {
  return current().signal;
}

function current(): AttemptContext {
  const attempt = attempts.getStore();
  if (!attempt) throw new Error("no step is running here; in Node.js, only a native step or a mock has a context");
  return attempt;
}
