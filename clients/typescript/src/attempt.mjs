// Runs one task, and gives one answer.

/** @import * as api from "../index.mjs" */
/** @import { Connection } from "./connection.mjs" */

import { Emitter } from "./emitter.mjs";
import { Failure, hasStatus, toFields } from "./errors.mjs";

/**
 * @typedef {object} Offer A task as the daemon hands it out.
 * @property {string} token
 * @property {unknown} input
 * @property {Pick<api.Task, "run" | "workflow" | "step" | "name" | "attempt" | "key"> & Memory} info
 * @property {number | null} heartbeat_timeout_seconds
 *
 * @typedef {{ idempotency_key: string, heartbeat: unknown }} Memory
 */

const MAX_LOG_LENGTH = 256 * 1024;

/**
 * Sends a heartbeat. If the step should stop, this gives the reason.
 *
 * @param {Connection} connection
 * @param {{ token: string, details?: unknown }} body
 * @param {AbortSignal} [signal]
 */
export async function beat(connection, body, signal) {
  try {
    const { value } = await connection.send("POST", ["tasks", "heartbeat"], { body, signal });
    return /** @type {{ cancel: boolean }} */ (value).cancel ? "the step was canceled" : undefined;
  } catch (error) {
    if (!hasStatus(error, 404, 409)) throw error;
    return error.message;
  }
}

export class Attempt {
  #connection;
  #offer;
  #emitter;
  #stop = new AbortController();
  #log = "";

  /**
   * @param {Connection} connection
   * @param {Offer} offer
   */
  constructor(connection, offer) {
    this.#connection = connection;
    this.#offer = offer;
    this.#emitter = new Emitter(connection, offer.token, (failure) => this.#stop.abort(failure));
  }

  /** @param {string} reason */
  stop(reason) {
    this.#stop.abort(new Failure("canceled", reason));
  }

  /** @param {api.WorkerOptions["steps"]} steps */
  async run(steps) {
    try {
      const [result] = await Promise.allSettled([this.#call(steps)]);
      await this.#emitter.close();
      if (this.#emitter.failure) await this.#fail(this.#emitter.failure);
      else if (this.#stop.signal.aborted) await this.#confirmCancel();
      else await (result.status === "fulfilled" ? this.#complete(result.value) : this.#fail(result.reason));
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
      // The task is no longer ours, perhaps through a cancel that no heartbeat has told of.
      await this.#confirmCancel();
    }
  }

  /** @param {api.WorkerOptions["steps"]} steps */
  async #call(steps) {
    const { run, workflow, step, name, attempt, key, idempotency_key, heartbeat } = this.#offer.info;
    const code = Object.hasOwn(steps, step) ? steps[step] : undefined;
    if (!code) throw new Failure("invalid", `this worker has no step "${step}", only ${Object.keys(steps).join(", ")}`);
    return await code(/** @type {never} */ (this.#offer.input), {
      ...{ run, workflow, step, name, attempt, key },
      idempotencyKey: idempotency_key,
      lastHeartbeat: heartbeat ?? null,
      signal: this.#stop.signal,
      heartbeat: async (details) => {
        const reason = await beat(this.#connection, { token: this.#offer.token, details });
        if (reason !== undefined) this.stop(reason);
        this.#stop.signal.throwIfAborted();
      },
      emit: (value, stream = "default") => this.#emitter.emit(value, stream),
      log: (line) => {
        if (this.#log.length < MAX_LOG_LENGTH)
          this.#log = `${this.#log}${line}\n`.slice(0, MAX_LOG_LENGTH).toWellFormed();
      },
    });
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
   */
  async #post(route, fields) {
    await this.#connection.send("POST", ["tasks", route], { body: { token: this.#offer.token, ...fields } });
  }
}
