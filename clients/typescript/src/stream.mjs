// Follows a run's stream, and connects again wherever the reply breaks off. index.d.mts documents each method.

/** @import * as api from "../index.mjs" */
/** @import { Connection } from "./connection.mjs" */
/** @import { ServerEvent } from "./event-parser.mjs" */

import { Problem } from "./errors.mjs";
import { EventParser } from "./event-parser.mjs";
import { parse } from "./json.mjs";
import { sleep } from "./platform.mjs";

/** The daemon sends a comment every 10 seconds, so after this long it must be frozen or gone. */
const SILENCE_SECONDS = 30;
const RECONNECT_DELAY_MS = 100;
const CLOSED = ["SUCCESSFUL", "FAILED", "CANCELED"];

/**
 * @template T
 * @implements {api.StreamReader<T>}
 */
export class StreamReader {
  #connection;
  #path;
  #options;

  /**
   * @param {Connection} connection
   * @param {string[]} path
   * @param {api.ReaderOptions<T>} options
   */
  constructor(connection, path, options) {
    const { silenceTimeout = SILENCE_SECONDS } = options;
    if (!(silenceTimeout > 0 && silenceTimeout <= 86_400)) {
      throw new RangeError("`silenceTimeout` must be a number of seconds, above 0 and at most a day");
    }
    this.#connection = connection;
    this.#path = path;
    this.#options = { ...options, silenceTimeout };
  }

  /** @returns {AsyncGenerator<api.StreamEvent<T>, void>} */
  async *[Symbol.asyncIterator]() {
    for await (const batch of this.#batches()) {
      for (const event of batch) {
        this.#options.signal?.throwIfAborted();
        yield event.type === "value" ? { ...event, value: this.#decode(event.value) } : event;
      }
    }
  }

  async *snapshots() {
    /** @type {Map<number, T>} */
    const values = new Map();
    for await (const batch of this.#batches()) {
      this.#apply(batch, values);
      yield [...values.values()];
    }
  }

  async collect() {
    /** @type {Map<number, T>} */
    const values = new Map();
    for await (const batch of this.#batches()) this.#apply(batch, values);
    return [...values.values()];
  }

  /**
   * @param {api.StreamEvent[]} batch
   * @param {Map<number, T>} values By id.
   */
  #apply(batch, values) {
    for (const event of batch) {
      if (event.type === "value") {
        values.set(event.id, this.#decode(event.value));
        continue;
      }
      for (const id of values.keys()) {
        if (event.ids.some(([first, last]) => first <= id && id <= last)) values.delete(id);
      }
    }
  }

  /** @param {unknown} value */
  #decode(value) {
    const { decode } = this.#options;
    return decode ? decode(value) : /** @type {T} */ (value);
  }

  /** Gives the events that arrive together, over as many connections as it takes. */
  async *#batches() {
    const { follow = true, signal, poll } = this.#options;
    const position = { after: this.#options.after };
    let polls = 0;
    for (;;) {
      const before = position.after;
      const status = yield* this.#readOnce(position, follow && !poll);
      if (position.after !== before) polls = 0;

      if (status === undefined) await sleep(RECONNECT_DELAY_MS, signal);
      else if (poll && follow && !CLOSED.includes(status)) await poll(polls++);
      else return;
    }
  }

  /**
   * Reads one reply, and moves `position`. It returns the run's status, or nothing if the reply broke off.
   *
   * @param {{ after: number | undefined }} position
   * @param {boolean} follow
   * @returns {AsyncGenerator<api.StreamEvent[], string | undefined>}
   */
  async *#readOnce(position, follow) {
    const { signal, silenceTimeout } = this.#options;
    const query = { after: position.after?.toString(), follow: follow ? undefined : "false" };
    const parser = new EventParser();
    for await (const bytes of this.#connection.follow(this.#path, { query, signal }, silenceTimeout * 1000)) {
      const events = parser.push(bytes);
      const batch = events.flatMap((event) => entryOf(event) ?? []);
      if (batch.length > 0) {
        position.after = batch[batch.length - 1].id;
        yield batch;
      }

      const last = events.find(({ name }) => name === "end" || name === "problem");
      if (last?.name === "end") return /** @type {{ status: string }} */ (parse(last.data)).status;
      if (last?.name === "problem") {
        const { status, detail } = /** @type {{ status: number, detail: string }} */ (parse(last.data));
        throw new Problem(status, detail);
      }
    }
    return undefined;
  }
}

/**
 * Gives nothing for any other event, such as one that a later release adds.
 *
 * @param {ServerEvent} event
 * @returns {api.StreamEvent | undefined}
 */
function entryOf({ name, id, data }) {
  if (name !== "" && name !== "discard") return undefined;
  if (!/^\d+$/.test(id)) throw new TypeError("an event has no id; a proxy must pass on each event's `id` line");
  if (name === "") return { type: "value", id: Number(id), value: parse(data) };
  const discard = /** @type {Pick<api.StreamDiscard, "ids" | "step">} */ (parse(data));
  return { type: "discard", id: Number(id), ...discard };
}
