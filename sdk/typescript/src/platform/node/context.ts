// The attempt that is running. A process runs many at once, so each follows its own callbacks and promises.

import { AsyncLocalStorage } from "node:async_hooks";

export interface AttemptContext {
  /** The JSON text of the contract's `info`. */
  readonly info: string;
  readonly signal: AbortSignal;
  heartbeat(details: string): boolean;
}

export const attempts = new AsyncLocalStorage<AttemptContext>();

export function info(): string {
  return current().info;
}

export function heartbeat(details: string): boolean {
  return current().heartbeat(details);
}

export function signal(): AbortSignal {
  return current().signal;
}

function current(): AttemptContext {
  const attempt = attempts.getStore();
  if (!attempt) throw new Error("no step is running here; in Node.js, only a native step or a mock has a context");
  return attempt;
}
