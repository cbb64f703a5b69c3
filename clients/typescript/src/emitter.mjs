// Sends the values that a task emits, in order and in batches.

/** @import { Connection } from "./connection.mjs" */

import { Failure, hasStatus } from "./errors.mjs";
import { parse } from "./json.mjs";
import { sleep } from "./platform.mjs";

// Sizes are lengths of JSON text.
const MAX_BATCH_SIZE = 512 * 1024;
const MAX_UNSENT_SIZE = 64 * 1024 * 1024;
/** The rest of a value's entry in a request. */
const ENTRY_OVERHEAD = 24;

export class Emitter {
  /** Why the values could not be stored. The attempt must then fail, or readers would miss some. */
  failure = /** @type {Failure | undefined} */ (undefined);
  #connection;
  #token;
  #onFailure;
  /** @type {{ stream: string, text: string, size: number }[]} */
  #unsent = [];
  #unsentSize = 0;
  #offset = 0;
  /** @type {Promise<void> | undefined} */
  #sending;
  #closing = new AbortController();

  /**
   * @param {Connection} connection
   * @param {string} token
   * @param {(failure: Failure) => void} onFailure
   */
  constructor(connection, token, onFailure) {
    this.#connection = connection;
    this.#token = token;
    this.#onFailure = onFailure;
  }

  /**
   * It throws only for bad arguments, because an error in a callback would end the worker's process.
   *
   * @param {unknown} value
   * @param {string} stream
   */
  emit(value, stream) {
    if (typeof stream !== "string") throw new TypeError("the second argument of `emit` must be a stream's name");
    const text = this.#connection.stringify(value);
    if (this.failure || this.#closing.signal.aborted) return;

    const size = text.length + stream.length + ENTRY_OVERHEAD;
    this.#unsent.push({ stream, text, size });
    this.#unsentSize += size;
    if (this.#unsentSize > MAX_UNSENT_SIZE) {
      this.#fail(new Failure("limit", "64 MiB of the step's values wait to be stored; emit less, or more slowly"));
    } else {
      this.#sending ??= this.#sendAll();
    }
  }

  /** Waits until each value is stored, or `failure` is set. Later values are dropped. */
  async close() {
    this.#closing.abort();
    await this.#sending;
  }

  async #sendAll() {
    while (this.#unsent.length > 0) {
      const values = this.#takeBatch();
      const body = { token: this.#token, offset: this.#offset, values };
      await this.#connection.send("POST", ["tasks", "emit"], { body }).catch((/** @type {Error} */ error) => {
        this.#fail(failureOf(error));
      });
      this.#offset += values.length;
      // Each request is a write to the store, so let the next batch gather. `close` cuts the pause short.
      if (this.#unsentSize < MAX_BATCH_SIZE) {
        await sleep(Math.min(10 + 2.5 * values.length, 250), this.#closing.signal).catch(() => {});
      }
    }
    this.#sending = undefined;
  }

  #takeBatch() {
    let count = 0;
    let size = 0;
    for (const entry of this.#unsent) {
      if (size >= MAX_BATCH_SIZE) break;
      size += entry.size;
      count++;
    }
    this.#unsentSize -= size;
    return this.#unsent.splice(0, count).map(({ stream, text }) => ({ stream, value: parse(text) }));
  }

  /** @param {Failure} failure */
  #fail(failure) {
    this.failure ??= failure;
    this.#unsent = [];
    this.#unsentSize = 0;
    this.#onFailure(this.failure);
  }
}

/** @param {Error} error */
function failureOf(error) {
  const message = `the step's emitted values cannot be stored: ${error.message}`;
  if (hasStatus(error, 400, 413)) return new Failure("invalid", message, { retryable: false });
  return new Failure("error", message);
}
