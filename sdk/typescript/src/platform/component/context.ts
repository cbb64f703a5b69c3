// The attempt that is running. An instance runs one at a time.

import * as host from "reprise:workflow/context@1.0.0";

export { emit, info, retryAfter } from "reprise:workflow/context@1.0.0";

let controller: AbortController | undefined;

export function heartbeat(details: string): boolean {
  const shouldStop = host.heartbeat(details);
  if (shouldStop) controller?.abort();
  return shouldStop;
}

export function signal(): AbortSignal {
  controller ??= new AbortController();
  return controller.signal;
}

/** A step's instance is reused, and each attempt needs a signal of its own. */
export function forgetSignal(): void {
  controller = undefined;
}
