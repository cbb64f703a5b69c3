// Locks, for work that spans a wait. Work inside one turn needs none.

import * as host from "#platform/durable";

import type { Pending } from "./pending.ts";
import { Taking } from "./runtime/claim.ts";
import { assertInWorkflow } from "./runtime/executor.ts";

/** Held until it is released or disposed of, or its state or update ends. */
export interface Lock extends Disposable {
  release(): void;
}

/** Waits until no other state or update of this run holds the lock: `using held = await lock("ledger")`. */
export function lock(name: string): Pending<Lock> {
  assertInWorkflow("a lock");
  return new Taking(() => host.lock(name), held);
}

function held(_output: string, operation: bigint): Lock {
  let isHeld = true;
  const release = () => {
    if (isHeld) host.cancel(operation);
    isHeld = false;
  };
  return { release, [Symbol.dispose]: release };
}
