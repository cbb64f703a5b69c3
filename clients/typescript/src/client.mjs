// Starts runs and talks to them. index.d.mts documents each method.

/** @import * as api from "../index.mjs" */

import { Connection, WAIT } from "./connection.mjs";
import { fromFields } from "./errors.mjs";
import { sleep } from "./platform.mjs";
import { StreamReader } from "./stream.mjs";

/** @typedef {{ output?: unknown, failure?: api.FailureFields | null, stats: { end_time?: string | null } }} Span */

/** @implements {api.Client} */
export class Client {
  #connection;

  /** @param {api.ClientOptions} [options] */
  constructor(options = {}) {
    this.#connection = new Connection(options);
  }

  /** @type {api.Client["start"]} */
  start(workflow, input, { id, ...options } = {}) {
    const body = { ...options, workflow, input };
    return id === undefined ? this.#run("POST", [], { body }) : this.#run("PUT", [id], { body });
  }

  /** @type {api.Client["show"]} */
  show(id) {
    return this.#run("GET", [id]);
  }

  /** @type {api.Client["output"]} */
  async output(id, { signal } = {}) {
    for (;;) {
      const run = await this.#run("GET", [id], { query: { wait: WAIT, until: "closed" }, signal });
      if (run.status === "SUCCESSFUL") return run.output ?? null;
      if (run.status === "FAILED" || run.status === "CANCELED") {
        throw fromFields(run.failure ?? { kind: run.status.toLowerCase(), message: `the run is ${run.status}` });
      }
    }
  }

  /** @type {api.Client["stream"]} */
  stream(id, name = "default", options = {}) {
    return new StreamReader(this.#connection, ["runs", id, "streams", name], options);
  }

  /** @type {api.Client["list"]} */
  async *list(filter = {}) {
    /** @type {string | undefined} */
    let after;
    do {
      const reply = await this.request("GET", ["runs"], { query: { ...filter, after } });
      const page = /** @type {{ runs: api.Run[], next: string | null }} */ (reply);
      yield* page.runs;
      after = page.next ?? undefined;
    } while (after !== undefined);
  }

  /** @type {api.Client["send"]} */
  async send(id, channel, message, options = {}) {
    await this.#run("POST", [id, "channels", channel], { body: message, query: this.#creation(options) });
  }

  /** @type {api.Client["dropMessage"]} */
  dropMessage(id, channel, { event } = {}) {
    return this.#run("DELETE", [id, "channels", channel], { query: { event: event?.toString() } });
  }

  /** @type {api.Client["call"]} */
  async call(id, handler, input, { signal, ...creation } = {}) {
    const query = { ...this.#creation(creation), wait: WAIT };
    const request = { body: input, query, signal };
    const { status, value } = await this.#connection.send("POST", ["runs", id, "handlers", handler], request);
    if (status !== 202) return value;

    const path = ["runs", id, "updates", /** @type {{ name: string }} */ (value).name];
    for (;;) {
      const span = await this.request("GET", path, { query: { wait: WAIT }, signal });
      const { output = null, failure, stats } = /** @type {Span} */ (span);
      if (failure) throw fromFields(failure);
      if (stats.end_time) return output;
      // The daemon does not hold the reply for a run that is stopped.
      await sleep(1000, signal);
    }
  }

  /** @type {api.Client["answer"]} */
  async answer(id, ask, answer) {
    await this.#run("POST", [id, "asks", ask], { body: answer });
  }

  /** @type {api.Client["cancel"]} */
  cancel(id, { again, ...options } = {}) {
    // An older daemon refuses `again`, even if it is false.
    return this.#run("POST", [id, "cancel"], { body: again ? { ...options, again } : options });
  }

  /** @type {api.Client["cancelUpdate"]} */
  cancelUpdate(id, name, options) {
    return this.#run("POST", [id, "updates", name, "cancel"], { body: options });
  }

  /** @type {api.Client["resume"]} */
  resume(id) {
    return this.#run("POST", [id, "resume"]);
  }

  /** @type {api.Client["reset"]} */
  reset(id, { reapplyUpdates, ...to } = {}) {
    return this.#run("POST", [id, "reset"], { body: reapplyUpdates ? { ...to, reapply_updates: true } : to });
  }

  /** @type {api.Client["delete"]} */
  async delete(id) {
    await this.request("DELETE", ["runs", id]);
  }

  /** @type {api.Client["request"]} */
  async request(method, path, options) {
    return (await this.#connection.send(method, path, options)).value;
  }

  /** @param {api.Creation} creation */
  #creation({ create, createInput, ifExists }) {
    const input = createInput === undefined ? undefined : this.#connection.stringify(createInput);
    return { create, create_input: input, if_exists: ifExists };
  }

  /** @param {Parameters<api.Client["request"]>} request */
  async #run(...[method, path, request]) {
    return /** @type {api.Run} */ (await this.request(method, ["runs", ...path], request));
  }
}
