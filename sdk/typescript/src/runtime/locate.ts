// Tells the host where workflow code starts an operation. The host asks only in a replay for `reprise stack`.

import * as host from "#platform/context";
import { stackOf } from "#platform/errors";

/** As in `at charge (src/orders.ts:12)`. */
const FIRST_PLACE = /\((.*:\d+)\)$/m;

/** A state or handler has an instance to itself, so this never changes once it is known. */
let isWanted: boolean | undefined;

/** Reports the innermost line of the project's own code. */
export function locate(operation: bigint): void {
  isWanted ??= (JSON.parse(host.info()) as { locate?: boolean }).locate === true;
  if (!isWanted) return;
  const location = FIRST_PLACE.exec(stackOf(new Error()) ?? "")?.[1];
  if (location !== undefined) host.heartbeat(JSON.stringify({ operation: Number(operation), location }));
}
