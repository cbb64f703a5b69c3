// Sends requests, and repeats those that may not have arrived.

/** @import * as api from "../index.mjs" */

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

import { fromFields, Problem } from "./errors.mjs";
import { parse, stringify as defaultStringify } from "./json.mjs";

/** How long the daemon is asked to hold a reply. */
export const WAIT = "30s";
/** After this many milliseconds a connection counts as dead. */
const REQUEST_TIMEOUT_MS = 90_000;
const TRY_AGAIN = [429, 502, 503, 504];

export class Connection {
  #server;
  #token;
  #namespace;
  #retryFor;

  /** @param {api.ClientOptions} options */
  constructor({
    server = process.env.REPRISE_SERVER,
    token = process.env.REPRISE_TOKEN,
    namespace = process.env.REPRISE_NAMESPACE,
    retryFor = 30,
    stringify = defaultStringify,
  }) {
    this.#server = (server || "http://127.0.0.1:7420").replace(/\/+$/, "");
    if (!/^https?:\/\//.test(this.#server) || !URL.canParse(this.#server)) {
      throw new TypeError(`the server must be a URL such as http://127.0.0.1:7420, not "${this.#server}"`);
    }
    this.#token = token;
    this.#namespace = namespace || "default";
    this.#retryFor = retryFor;
    this.stringify = stringify;
  }

  /**
   * @param {api.Method} method
   * @param {string[]} path The segments after `/v1`.
   * @param {api.RequestOptions} [request]
   * @returns {Promise<{ status: number, value: unknown }>}
   */
  async send(method, path, { body, query, signal } = {}) {
    const url = this.#url(path, query);
    const headers = new Headers({ "content-type": "application/json" });
    if (this.#token) headers.set("authorization", `Bearer ${this.#token}`);
    if (method !== "GET") headers.set("idempotency-key", randomUUID());
    const init = { method, headers, body: body === undefined ? null : this.stringify(body) };

    let deadline;
    for (let pause = 100; ; pause = Math.min(pause * 2, 5000)) {
      const reply = await exchange(url, init, signal).catch((/** @type {unknown} */ cause) => {
        signal?.throwIfAborted();
        return new Error(`no reply from ${this.#server}; is \`reprise serve\` running there?`, { cause });
      });
      if (!(reply instanceof Error) && reply.status < 300) {
        return { status: reply.status, value: reply.text === "" ? undefined : parse(reply.text) };
      }
      // From the first fault, since a long wait may have come before it.
      deadline ??= performance.now() + this.#retryFor * 1000;
      const delay = Math.max(pause * (0.5 + Math.random()), reply instanceof Error ? 0 : reply.retryAfter * 1000);
      const mayPass = reply instanceof Error || TRY_AGAIN.includes(reply.status);
      if (!mayPass || performance.now() + delay > deadline) throw reply instanceof Error ? reply : refusal(reply);
      await sleep(delay, undefined, { signal });
    }
  }

  /**
   * @param {string[]} path
   * @param {api.RequestOptions["query"]} query
   */
  #url(path, query) {
    // A URL would resolve these away, and so reach another route.
    const bad = path.find((segment) => ["", ".", ".."].includes(segment));
    if (bad !== undefined) throw new TypeError(`an id or name may not be "${bad}"`);
    const url = new URL(`${this.#server}/v1/${path.map(encodeURIComponent).join("/")}`);
    for (const [name, value] of Object.entries({ namespace: this.#namespace, ...query })) {
      if (value !== undefined) url.searchParams.set(name, value);
    }
    return url;
  }
}

/**
 * @param {URL} url
 * @param {RequestInit} init
 * @param {AbortSignal | undefined} signal
 */
async function exchange(url, init, signal) {
  signal?.throwIfAborted();
  const request = new AbortController();
  const abort = () => request.abort();
  const timer = setTimeout(abort, REQUEST_TIMEOUT_MS);
  signal?.addEventListener("abort", abort);
  try {
    const response = await fetch(url, { ...init, redirect: "manual", signal: request.signal });
    const retryAfter = Number(response.headers.get("retry-after")) || 0;
    return { status: response.status, retryAfter, text: await response.text() };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }
}

/** @param {{ status: number, text: string }} reply */
function refusal({ status, text }) {
  const other = `the server answered ${status} ${text.slice(0, 200)}`.trim();
  try {
    const { detail = other, failure } = /** @type {{ detail?: string, failure?: api.FailureFields }} */ (parse(text));
    return failure ? fromFields(failure) : new Problem(status, detail);
  } catch {
    // Not the daemon's own reply, but perhaps a proxy's.
    return new Problem(status, other);
  }
}
