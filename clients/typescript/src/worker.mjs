// Runs the tasks that poller.mjs takes from a queue.

/** @import * as api from "../index.mjs" */
/** @import { News, Settings } from "./poller.mjs" */

import { once } from "node:events";
import { hostname } from "node:os";
import { Worker } from "node:worker_threads";

import { Attempt } from "./attempt.mjs";
import { Connection } from "./connection.mjs";
import { Problem } from "./errors.mjs";

/** @type {typeof api.work} */
export async function work(options) {
  const { queue, steps, concurrency = 1, name = `${hostname()}:${process.pid}`, lease = 30 } = options;
  const { server, token, namespace, retryFor = Math.max(lease, 30), signal, onError = console.error } = options;
  if (!queue || !steps) throw new TypeError("a worker needs a `queue` and its `steps`");
  if (!Number.isInteger(concurrency) || concurrency < 1) throw new RangeError("`concurrency` must be 1 or more");
  if (!Number.isFinite(lease)) throw new TypeError("`lease` must be a number of seconds");
  /** @type {Settings} */
  const settings = { connection: { server, token, namespace, retryFor }, queue, concurrency, name, lease };
  const connection = new Connection(settings.connection);
  if (signal?.aborted) return;

  // Some of the program's own flags, such as `--input-type`, would keep the thread from starting.
  const poller = new Worker(new URL("poller.mjs", import.meta.url), { workerData: settings, execArgv: [] });
  /** @type {Error | undefined} */
  let refusal;
  poller.on("message", (/** @type {News} */ news) => {
    if ("offer" in news) {
      const attempt = new Attempt(connection, news.offer);
      news.port.on("message", (/** @type {string} */ reason) => attempt.stop(reason));
      void attempt
        .run(steps)
        .catch(onError)
        .finally(() => news.port.close());
    } else {
      const error = news.status === undefined ? news.error : new Problem(news.status, news.error.message);
      if (news.isFinal) refusal ??= error;
      else onError(error);
    }
  });

  const stop = () => poller.postMessage("stop");
  signal?.addEventListener("abort", stop);
  await once(poller, "exit").finally(() => signal?.removeEventListener("abort", stop));
  if (refusal) throw refusal;
}
