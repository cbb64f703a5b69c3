// Follows a run as it changes.

import { get } from "../../lib/api.js";
import { live } from "../../lib/live.js";
import { isClosed } from "../../ui/status.js";

/** The least pause between long polls. */
const BREATH_MS = 400;

/** @param {string} id @param {AbortSignal} signal @param {(run: Api.Run) => Promise<void>} onChange */
export function followRun(id, signal, onChange) {
  /** @type {Api.Run | undefined} */
  let seen;
  return live(signal, async () => {
    // A step gets a worker or a slot without any event in the run, so a run with such a step is read more often.
    const waiting = seen && {
      until: "changed",
      events: seen.events,
      wait: stepsToWatch(seen).length > 0 ? "2s" : "20s",
    };
    /** @type {Api.Run} */
    const run = await get(["runs", id], waiting, signal);
    const began = performance.now();
    const isSame = run.events === seen?.events && run.stats.create_time === seen.stats.create_time;
    if (!isSame || placesOf(run) !== placesOf(seen)) await onChange(run);
    seen = run;
    // The daemon holds no reply for a run that will not move by itself, so such a run gets the usual pause.
    if (isClosed(run.status) || run.status === "RESUMABLE") return undefined;
    // A long history is slow to read, and watching a busy run should not keep the daemon at that.
    return Math.max(BREATH_MS, 3 * (performance.now() - began));
  });
}

/** @param {Api.Run | undefined} run */
function stepsToWatch(run) {
  const waits = (run?.threads ?? []).flatMap((thread) => thread.waits);
  return waits.filter((wait) => wait.build !== undefined || wait.needs_slot);
}

/** Where each of those steps runs, or what it lacks. @param {Api.Run | undefined} run */
function placesOf(run) {
  return stepsToWatch(run)
    .map((step) => `${step.worker} ${step.needs_worker} ${step.needs_slot}`)
    .join();
}
