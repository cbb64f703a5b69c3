// Keeps a view up to date.

import { ApiError, activity } from "./api.js";

const USUAL_PAUSE_MS = 3000;

/** Fires `fresh` and `stale`, and `gone` when what a view shows was deleted or the token no longer reaches it. */
export const connection = new EventTarget();

/**
 * Refreshes once, and then in the background until the signal. A write cuts a pause short, and a hidden tab rests.
 * @param {AbortSignal} signal
 * @param {() => Promise<number | void>} refresh It may give the milliseconds to pause for.
 */
export async function live(signal, refresh) {
  void keepRefreshing(signal, refresh, await refresh());
}

/** @param {AbortSignal} signal @param {() => Promise<number | void>} refresh @param {number | void} pause */
async function keepRefreshing(signal, refresh, pause) {
  let [hasWritten, wake] = [false, () => {}];
  const onWrite = () => {
    hasWritten = true;
    wake();
  };
  activity.addEventListener("write", onWrite, { signal });
  document.addEventListener("visibilitychange", () => wake(), { signal });
  while (!signal.aborted) {
    await new Promise((resolve) => {
      const timer = setTimeout(() => wake(), hasWritten ? 0 : (pause ?? USUAL_PAUSE_MS));
      wake = () => resolve(clearTimeout(timer));
    });
    hasWritten = false;
    if (document.hidden || signal.aborted) continue;
    try {
      pause = await refresh();
      connection.dispatchEvent(new Event("fresh"));
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof ApiError)) reportError(error);
      const isGone = error instanceof ApiError && [401, 403, 404].includes(error.status);
      connection.dispatchEvent(new Event(isGone ? "gone" : "stale"));
      pause = USUAL_PAUSE_MS;
    }
  }
}
