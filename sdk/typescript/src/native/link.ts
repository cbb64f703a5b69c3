// The step process's connection to the `reprise` binary. docs/step-protocol.md describes the messages.

import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";

import { encodeMessage } from "./message.ts";
import type { ThreadData } from "./socket-thread.ts";

export type Request =
  | { type: "run"; id: number; step: string; input: string; info: string }
  | { type: "cancel"; id: number }
  | { type: "ping" };

export class Link {
  readonly #port: MessagePort;
  readonly #written = new Int32Array(new SharedArrayBuffer(4));
  /** Requests that have been read and not handled. The binary stops sending work while a ping waits here. */
  readonly #backlog: Request[] = [];
  #handle: (request: Request) => void = () => {};

  constructor(path: string, thread: string) {
    const { port1, port2 } = new MessageChannel();
    this.#port = port1;
    const workerData: ThreadData = { path, port: port2, written: this.#written };
    // The thread needs neither the project's preloaded modules nor source maps.
    new Worker(thread, { workerData, transferList: [port2], execArgv: [], env: {} });
  }

  listen(handle: (request: Request) => void): void {
    this.#handle = handle;
    this.#port.on("message", (line: string) => {
      this.#backlog.push(JSON.parse(line) as Request);
      this.#handleBacklog();
    });
  }

  /** Returns once the message is written, so that nothing piles up, and a crash loses nothing. */
  send(message: { type: string; [field: string]: unknown }): void {
    Atomics.store(this.#written, 0, 0);
    this.#port.postMessage(encodeMessage(message));
    Atomics.wait(this.#written, 0, 0);
  }

  /** Lets a step that holds the event loop learn of a cancel. The requests are still handled later, in order. */
  hasCancelFor(id: number): boolean {
    for (let next = receiveMessageOnPort(this.#port); next; next = receiveMessageOnPort(this.#port)) {
      if (this.#backlog.length === 0) setImmediate(() => this.#handleBacklog());
      this.#backlog.push(JSON.parse(next.message as string) as Request);
    }
    return this.#backlog.some((request) => request.type === "cancel" && request.id === id);
  }

  #handleBacklog(): void {
    for (let request = this.#backlog.shift(); request; request = this.#backlog.shift()) this.#handle(request);
  }
}
