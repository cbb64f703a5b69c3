// Owns the step process's socket. On a thread of its own, it goes on while a step holds the event loop.

import { connect } from "node:net";
import { createInterface } from "node:readline";
import { type MessagePort, workerData } from "node:worker_threads";

export interface ThreadData {
  path: string;
  /** Carries lines both ways. */
  port: MessagePort;
  /** Set to 1 when a line has been written. */
  written: Int32Array;
}

const { path, port, written } = workerData as ThreadData;

/** In a thread, `process.exit` would end only the thread. */
function endProcess(): void {
  process.kill(process.pid, "SIGKILL");
}

const socket = connect(path).on("error", endProcess).on("close", endProcess);

createInterface({ input: socket, crlfDelay: Infinity }).on("line", (line) => port.postMessage(line));

port.on("message", (line: string) => {
  socket.write(`${line}\n`, () => {
    Atomics.store(written, 0, 1);
    Atomics.notify(written, 0);
  });
});
