// Polls a queue, once for each task that there is room for.

/** @import * as api from "../index.mjs" */
/** @import { Offer } from "./attempt.mjs" */

import { setMaxListeners } from "node:events";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";

import { Attempt } from "./attempt.mjs";
import { Connection, WAIT } from "./connection.mjs";
import { Problem } from "./errors.mjs";

/** @type {typeof api.work} */
export async function work(options) {
  const { queue, steps, concurrency = 1, name = `${hostname()}:${process.pid}`, onError = console.error } = options;
  if (!queue || !steps) throw new TypeError("a worker needs a `queue` and its `steps`");
  if (!Number.isInteger(concurrency) || concurrency < 1) throw new RangeError("`concurrency` must be 1 or more");
  const connection = new Connection(options);
  const refused = new AbortController();
  const signal = AbortSignal.any([refused.signal, ...(options.signal ? [options.signal] : [])]);
  setMaxListeners(concurrency + 1, signal);

  async function poll() {
    try {
      const request = { body: { worker: name }, query: { wait: WAIT }, signal };
      const { value } = await connection.send("POST", ["queues", queue, "poll"], request);
      return /** @type {Offer | undefined} */ (value);
    } catch (error) {
      if (signal.aborted) return undefined;
      if (error instanceof TypeError || (error instanceof Problem && error.status < 500 && error.status !== 429)) {
        refused.abort(error);
      } else {
        onError(error);
        await sleep(1000);
      }
      return undefined;
    }
  }

  async function serve() {
    while (!signal.aborted) {
      const offer = await poll();
      if (offer) await new Attempt(connection, offer, onError).run(steps).catch(onError);
    }
  }

  await Promise.all(Array.from({ length: concurrency }, serve));
  refused.signal.throwIfAborted();
}
