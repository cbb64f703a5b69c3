// Where in its source a run's code waits. The daemon replays the run to find that, so the page asks sparingly.

import { get } from "../../lib/api.js";

/** A busy run is replayed at most this often. */
const PAUSE_MILLISECONDS = 1000;

/**
 * Returns a function that adds the known locations to threads, and looks up the others in the background.
 * @param {string} runId @param {AbortSignal} signal @param {() => void} onFound
 */
export function locator(runId, signal, onFound) {
  /** By the id of each wait that has been looked up. @type {Map<string | undefined, string | undefined>} */
  let locations = new Map();
  let isLooking = false;

  /** @param {Api.Wait[]} wanted */
  async function lookUp(wanted) {
    isLooking = true;
    /** @type {{ threads: Api.Thread[] }} */
    const stack = await get(["runs", runId, "stack"], {}, signal).catch(() => ({ threads: [] }));
    const waits = [...wanted, ...stack.threads.flatMap((thread) => thread.waits)];
    locations = new Map(waits.map(({ id, location }) => [id, location]));
    onFound();
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MILLISECONDS));
    isLooking = false;
    if (!signal.aborted) onFound();
  }

  /** @param {Api.Thread[]} threads @returns {Api.Thread[]} */
  return (threads) => {
    const waits = threads.flatMap((thread) => thread.waits);
    if (!isLooking && waits.some(({ id }) => !locations.has(id))) void lookUp(waits);
    return threads.map((thread) => ({
      ...thread,
      waits: thread.waits.map((wait) => ({ ...wait, location: locations.get(wait.id) })),
    }));
  };
}
