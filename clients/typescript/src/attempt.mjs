// Runs one task: keeps it alive, and gives one answer.

/** @import * as api from "../index.mjs" */
/** @import { Connection } from "./connection.mjs" */

import { setTimeout as sleep } from "node:timers/promises";

import { Failure, hasStatus, toFields } from "./errors.mjs";

/**
 * @typedef {object} Offer A task as the daemon hands it out.
 * @property {string} token
 * @property {unknown} input
 * @property {Pick<api.Task, "run" | "workflow" | "step" | "name" | "attempt"> & Memory} info
 * @property {number | null} heartbeat_timeout_seconds
 *
 * @typedef {{ idempotency_key: string, heartbeat: unknown }} Memory
 */

const MOST_SECONDS_BETWEEN_BEATS = 10;
const MOST_LOG_LENGTH = 256 * 1024;

export class Attempt {
  #connection;
  #offer;
  #onError;
  #stop = new AbortController();
  #log = "";

  /**
   * @param {Connection} connection
   * @param {Offer} offer
   * @param {(error: unknown) => void} onError
   */
  constructor(connection, offer, onError) {
    this.#connection = connection;
    this.#offer = offer;
    this.#onError = onError;
  }

  /** @param {api.WorkerOptions["steps"]} steps */
  async run(steps) {
    const answered = new AbortController();
    const beating = this.#keepAlive(answered.signal);
    try {
      const [result] = await Promise.allSettled([this.#call(steps)]);
      if (this.#stop.signal.aborted) await this.#confirmCancel();
      else await (result.status === "fulfilled" ? this.#complete(result.value) : this.#fail(result.reason));
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
      // The task is no longer ours, perhaps through a cancel that no heartbeat has told of.
      await this.#confirmCancel();
    } finally {
      answered.abort();
      await beating;
    }
  }

  /** @param {api.WorkerOptions["steps"]} steps */
  async #call(steps) {
    const { run, workflow, step, name, attempt, idempotency_key, heartbeat } = this.#offer.info;
    const code = Object.hasOwn(steps, step) ? steps[step] : undefined;
    if (!code) throw new Failure("invalid", `this worker has no step "${step}", only ${Object.keys(steps).join(", ")}`);
    return await code(/** @type {never} */ (this.#offer.input), {
      ...{ run, workflow, step, name, attempt },
      idempotencyKey: idempotency_key,
      lastHeartbeat: heartbeat ?? null,
      signal: this.#stop.signal,
      heartbeat: async (details) => {
        await this.#beat(details);
        this.#stop.signal.throwIfAborted();
      },
      log: (line) => {
        if (this.#log.length < MOST_LOG_LENGTH)
          this.#log = `${this.#log}${line}\n`.slice(0, MOST_LOG_LENGTH).toWellFormed();
      },
    });
  }

  /** @param {AbortSignal} answered */
  async #keepAlive(answered) {
    const seconds = Math.min((this.#offer.heartbeat_timeout_seconds ?? Infinity) / 3, MOST_SECONDS_BETWEEN_BEATS);
    while (!answered.aborted) {
      await sleep(seconds * 1000, undefined, { signal: answered })
        .then(() => this.#beat(undefined, answered))
        .catch((/** @type {unknown} */ error) => answered.aborted || this.#onError(error));
    }
  }

  /**
   * @param {unknown} details
   * @param {AbortSignal} [signal]
   */
  async #beat(details, signal) {
    try {
      const reply = /** @type {{ cancel: boolean }} */ (await this.#post("heartbeat", { details }, signal));
      if (reply.cancel) this.#stop.abort(new Failure("canceled", "the step was canceled"));
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
      this.#stop.abort(error);
    }
  }

  /** @param {unknown} output */
  async #complete(output = null) {
    await this.#answer("complete", { output }, "output");
  }

  /** @param {unknown} error */
  async #fail(error) {
    await this.#answer("fail", { failure: toFields(error) }, "failure");
  }

  /**
   * @param {string} route
   * @param {object} answer
   * @param {string} what
   */
  async #answer(route, answer, what) {
    try {
      await this.#post(route, { ...answer, log: this.#log });
    } catch (error) {
      // `stringify` throws type errors. Another attempt would repeat the step's effects and fare no better.
      if (!(error instanceof TypeError || hasStatus(error, 400, 413))) throw error;
      const message = `the step's ${what} cannot be stored: ${error.message}`;
      await this.#post("fail", { failure: { kind: "invalid", message, retryable: false }, log: this.#log });
    }
  }

  async #confirmCancel() {
    await this.#post("confirm-cancel", {}).catch((/** @type {unknown} */ error) => {
      if (!hasStatus(error, 404, 409)) throw error;
    });
  }

  /**
   * @param {string} route
   * @param {object} fields
   * @param {AbortSignal} [signal]
   */
  async #post(route, fields, signal) {
    const body = { token: this.#offer.token, ...fields };
    return (await this.#connection.send("POST", ["tasks", route], { body, signal })).value;
  }
}
