// Serves the queue `images` for the example workflow `thumbnail`: node worker.mjs [MILLISECONDS_PER_ROW]

/** @import { StreamingTask } from "reprise-client" */

import { setTimeout as sleep } from "node:timers/promises";

import { Failure, work } from "reprise-client";

const millisecondsPerRow = Number(process.argv[2] ?? 0);

/**
 * @param {{ width: number, height: number, fit: number }} image
 * @param {StreamingTask} task
 */
async function resize({ width, height, fit }, task) {
  if (width <= 0 || height <= 0) throw new Failure("EmptyImage", "the image has no pixels", { retryable: false });
  const scale = fit / Math.max(width, height);
  const size = { width: Math.round(width * scale), height: Math.round(height * scale) };

  const first = Number(task.lastHeartbeat ?? 0);
  task.log(`attempt ${task.attempt} begins at row ${first}`);
  task.signal.addEventListener("abort", () => console.log(`${task.run}: stopped`));
  for (let row = first; row < size.height; row += 10) {
    await task.heartbeat(row + 10);
    task.emit(row + 10, "rows");
    console.log(`${task.run}: row ${row + 10}`);
    await sleep(10 * millisecondsPerRow, undefined, { signal: task.signal });
  }
  return size;
}

const stop = new AbortController();
process.once("SIGTERM", () => stop.abort());
process.once("SIGINT", () => stop.abort());
await work({ queue: "images", steps: { resize }, concurrency: 4, signal: stop.signal });
