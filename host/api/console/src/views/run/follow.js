// Follows a run as it changes.

import { get } from "../../lib/api.js";
import { live } from "../../lib/live.js";
import { isClosed } from "../../ui/status.js";

/** Between long polls, so that a busy run does not keep the daemon drawing it. */
const BREATH_MS = 400;

/** @param {string} id @param {AbortSignal} signal @param {(run: Api.Run) => Promise<void>} onChange */
export function followRun(id, signal, onChange) {
  /** @type {Api.Run | undefined} */
  let seen;
  return live(signal, async () => {
    const waiting = seen && { until: "changed", after: seen.events, wait: "20s" };
    /** @type {Api.Run} */
    const run = await get(["runs", id], waiting, signal);
    if (run.events !== seen?.events || run.stats.create_time !== seen.stats.create_time) await onChange(run);
    seen = run;
    // The daemon holds no reply for a run that will not move by itself, so such a run gets the usual pause.
    return isClosed(run.status) || run.status === "RESUMABLE" ? undefined : BREATH_MS;
  });
}
