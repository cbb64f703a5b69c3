// Sends requests, and repeats those that may not have arrived.

/** @import * as api from "../index.mjs" */

import { fromFields, Problem } from "./errors.mjs";
import { Exchange } from "./exchange.mjs";
import { parse, stringify as defaultStringify } from "./json.mjs";
import { pageOrigin, randomId, sleep, variables } from "./platform.mjs";

/**
 * @typedef {object} Reply
 * @property {number} status
 * @property {number} retryAfter In seconds.
 * @property {string} text
 * @property {{ exchange: Exchange, body: ReadableStreamDefaultReader<Uint8Array> }} [open] In place of the text.
 */

/** How long the daemon is asked to hold a reply. */
export const WAIT = "30s";
/** After this many milliseconds a connection counts as dead. */
const REQUEST_TIMEOUT_MS = 90_000;
const TRY_AGAIN = [429, 502, 503, 504];
const EVENT_STREAM = "text/event-stream";

export class Connection {
  #server;
  #token;
  #namespace;
  #retryFor;

  /** @param {api.ClientOptions} options */
  constructor({
    server = variables.REPRISE_SERVER,
    token = variables.REPRISE_TOKEN,
    namespace = variables.REPRISE_NAMESPACE,
    retryFor = 30,
    stringify = defaultStringify,
  }) {
    this.#server = (server || pageOrigin() || "http://127.0.0.1:7420").replace(/\/+$/, "");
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
    const headers = this.#headers({ "content-type": "application/json" });
    if (method !== "GET") headers.set("idempotency-key", randomId());
    const init = { method, headers, body: body === undefined ? null : this.stringify(body) };

    const { status, text } = await this.#repeat(signal, async () => {
      const exchange = new Exchange(REQUEST_TIMEOUT_MS, signal);
      try {
        return await readWhole(exchange, await exchange.send(url, init));
      } finally {
        exchange.close();
      }
    });
    return { status, value: text === "" ? undefined : parse(text) };
  }

  /**
   * Gives the bytes of a reply of server-sent events, until it ends, breaks off or is silent for `timeoutMs`.
   *
   * @param {string[]} path
   * @param {api.RequestOptions} request
   * @param {number} timeoutMs
   * @returns {AsyncGenerator<Uint8Array, void>}
   */
  async *follow(path, { query, signal }, timeoutMs) {
    const url = this.#url(path, query);
    const headers = this.#headers({ accept: EVENT_STREAM });
    const { status, open } = await this.#repeat(signal, () =>
      openEvents(url, headers, new Exchange(timeoutMs, signal)),
    );
    if (!open) throw new Problem(status, `${this.#server} did not answer with events; is it a Reprise daemon?`);
    try {
      for (;;) {
        const chunk = await open.exchange.waitFor(open.body.read()).catch(() => undefined);
        signal?.throwIfAborted();
        if (!chunk || chunk.done) return;
        yield chunk.value;
      }
    } finally {
      open.exchange.close();
    }
  }

  /**
   * Tries a request until it succeeds, is refused, or has failed for `retryFor`.
   *
   * @param {AbortSignal | undefined} signal
   * @param {() => Promise<Reply>} attempt
   */
  async #repeat(signal, attempt) {
    let deadline;
    for (let pause = 100; ; pause = Math.min(pause * 2, 5000)) {
      signal?.throwIfAborted();
      const reply = await attempt().catch((/** @type {unknown} */ cause) => {
        signal?.throwIfAborted();
        return new Error(`no reply from ${this.#server}; is \`reprise serve\` running there?`, { cause });
      });
      // A browser gives a redirect the status 0.
      if (!(reply instanceof Error) && reply.status >= 200 && reply.status < 300) return reply;
      // From the first fault, since a long wait may have come before it.
      deadline ??= performance.now() + this.#retryFor * 1000;
      const delay = Math.max(pause * (0.5 + Math.random()), reply instanceof Error ? 0 : reply.retryAfter * 1000);
      const mayPass = reply instanceof Error || TRY_AGAIN.includes(reply.status);
      if (!mayPass || performance.now() + delay > deadline) throw reply instanceof Error ? reply : refusal(reply);
      await sleep(delay, signal);
    }
  }

  /** @param {Record<string, string>} others */
  #headers(others) {
    const headers = new Headers(others);
    if (this.#token) headers.set("authorization", `Bearer ${this.#token}`);
    return headers;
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
 * @param {Exchange} exchange
 * @param {Response} response
 * @returns {Promise<Reply>}
 */
async function readWhole(exchange, response) {
  const retryAfter = Number(response.headers.get("retry-after")) || 0;
  return { status: response.status, retryAfter, text: await exchange.waitFor(response.text()) };
}

/**
 * Leaves the exchange open only if the reply is a stream of events.
 *
 * @param {URL} url
 * @param {Headers} headers
 * @param {Exchange} exchange
 * @returns {Promise<Reply>}
 */
async function openEvents(url, headers, exchange) {
  let open;
  try {
    const response = await exchange.send(url, { headers });
    const hasEvents = response.ok && response.headers.get("content-type")?.startsWith(EVENT_STREAM);
    if (!hasEvents || !response.body) return await readWhole(exchange, response);
    open = { exchange, body: response.body.getReader() };
    return { status: response.status, retryAfter: 0, text: "", open };
  } finally {
    if (!open) exchange.close();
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
