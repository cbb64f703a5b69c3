// A thread that polls once for each task that there is room for, and keeps alive those that it gets. It is apart from
// the steps, so that one which holds the event loop costs no task its lease.

/** @import { MessagePort } from "node:worker_threads" */
/** @import * as api from "../index.mjs" */
/** @import { Offer } from "./attempt.mjs" */

import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { MessageChannel, parentPort, workerData } from "node:worker_threads";

import { beat } from "./attempt.mjs";
import { Connection, WAIT } from "./connection.mjs";
import { Problem } from "./errors.mjs";

/**
 * @typedef {object} Settings
 * @property {api.ConnectionOptions} connection
 * @property {string} queue
 * @property {number} concurrency
 * @property {string} name
 * @property {number} lease
 *
 * @typedef {object} Handover
 * @property {Offer} offer
 * @property {MessagePort} port Says why the step should stop. Close it once the task has been answered.
 *
 * @typedef {object} Trouble
 * @property {Error} error
 * @property {number | undefined} status A `Problem` loses this on its way between threads.
 * @property {boolean} isFinal
 *
 * @typedef {Handover | Trouble} News
 */

const MAX_HEARTBEAT_SECONDS = 10;

/** @type {unknown} */
const given = workerData;
const { queue, concurrency, name, lease, ...settings } = /** @type {Settings} */ (given);
const connection = new Connection(settings.connection);
const parent = /** @type {MessagePort} */ (parentPort);
const stop = new AbortController();

setMaxListeners(concurrency + 1, stop.signal);
parent.once("message", () => stop.abort());
await Promise.all(Array.from({ length: concurrency }, serve));
parent.unref();

async function serve() {
  while (!stop.signal.aborted) {
    const offer = await poll();
    if (offer) await hold(offer);
  }
}

async function poll() {
  try {
    const request = { body: { worker: name, lease }, query: { wait: WAIT }, signal: stop.signal };
    const { value } = await connection.send("POST", ["queues", queue, "poll"], request);
    return /** @type {Offer | undefined} */ (value);
  } catch (error) {
    if (stop.signal.aborted) return undefined;
    const isFinal =
      error instanceof TypeError || (error instanceof Problem && error.status < 500 && error.status !== 429);
    report(error, { isFinal });
    if (isFinal) stop.abort();
    else await sleep(1000);
    return undefined;
  }
}

/**
 * Hands the task over, and heartbeats until it has been answered.
 *
 * @param {Offer} offer
 */
async function hold(offer) {
  const { port1: attempt, port2: port } = new MessageChannel();
  const answered = new AbortController();
  const { signal } = answered;
  attempt.once("close", () => answered.abort());
  parent.postMessage(/** @satisfies {Handover} */ ({ offer, port }), [port]);

  const longestSilence = Math.min(lease, offer.heartbeat_timeout_seconds ?? lease);
  const seconds = Math.min(longestSilence / 3, MAX_HEARTBEAT_SECONDS);
  while (!signal.aborted) {
    try {
      await sleep(seconds * 1000, undefined, { signal });
      const reason = await beat(connection, { token: offer.token }, signal);
      if (reason !== undefined) attempt.postMessage(reason);
    } catch (error) {
      if (!signal.aborted) report(error, { isFinal: false });
    }
  }
}

/**
 * @param {unknown} error
 * @param {{ isFinal: boolean }} options
 */
function report(error, { isFinal }) {
  parent.postMessage({ error, status: error instanceof Problem ? error.status : undefined, isFinal });
}
