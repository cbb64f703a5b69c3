// Requests to the daemon.

import { member, parse } from "./json.js";
import { token } from "./session.js";
import { url } from "./url.js";

/** @import { Query } from "./url.js" */

export class ApiError extends Error {
  /** @param {number} status 0 if there was no reply. @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Fires `write` when the user has changed something. */
export const activity = new EventTarget();

/**
 * The last write whose outcome is unknown. If the user repeats it, it has the same key, and so happens once.
 * @type {{ request: string, key: string } | undefined}
 */
let inDoubt;

/** Stands for any failure of the network. @param {RequestInit} init */
function noAnswer(init) {
  init.signal?.throwIfAborted();
  return new ApiError(0, "the daemon does not answer; check that it is running, and try again");
}

/** @param {Response} response @param {RequestInit} init */
function readText(response, init) {
  return response.text().catch(() => Promise.reject(noAnswer(init)));
}

/**
 * Gives a successful response whose body is still to be read.
 * @param {string} address @param {RequestInit} init @param {Record<string, string>} headers
 */
async function send(address, init, headers = {}) {
  const secret = token();
  if (secret) headers.authorization = `Bearer ${secret}`;
  const sent = fetch(address, { ...init, headers, cache: "no-store" });
  const response = await sent.catch(() => Promise.reject(noAnswer(init)));
  if (response.status === 202)
    throw new ApiError(202, "this was accepted, and has not ended; repeat it to keep waiting");
  if (response.ok) return response;
  const text = await readText(response, init);
  const isProblem = response.headers.get("content-type") === "application/problem+json";
  const detail = isProblem ? member(parse(text), "detail") : `the reply was ${response.status} ${response.statusText}`;
  throw new ApiError(response.status, String(detail));
}

/** @param {string} address @param {RequestInit} init @param {Record<string, string>} [headers] */
async function request(address, init, headers) {
  return readText(await send(address, init, headers), init);
}

/** For a reply that is read as it comes. @param {string[]} path @param {Query} query @param {AbortSignal} signal */
export function open(path, query, signal) {
  return send(url(["v1", ...path], query), { signal });
}

/** @param {string[]} path Under `/v1`. @param {Query} [query] @param {AbortSignal} [signal] */
export function getText(path, query, signal) {
  return request(url(["v1", ...path], query), { signal });
}

/**
 * @template Reply
 * @param {string[]} path @param {Query} [query] @param {AbortSignal} [signal]
 * @returns {Promise<Reply>}
 */
export async function get(path, query, signal) {
  return /** @type {Reply} */ (parse(await getText(path, query, signal)));
}

/** @param {string[]} path */
export async function exists(path) {
  try {
    return Boolean(await get(path));
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return false;
    throw error;
  }
}

/**
 * @template Reply
 * @param {"POST" | "PUT" | "DELETE"} method @param {string[]} path @param {unknown} [value]
 * @returns {Promise<Reply>}
 */
export async function write(method, path, value) {
  const [address, body] = [url(["v1", ...path]), JSON.stringify(value)];
  const description = `${method} ${address} ${body}`;
  const key = inDoubt?.request === description ? inDoubt.key : crypto.getRandomValues(new Uint32Array(4)).join("-");
  inDoubt = { request: description, key };
  try {
    const text = await request(address, { method, body }, { "idempotency-key": key });
    inDoubt = undefined;
    return /** @type {Reply} */ (parse(text || "null"));
  } catch (error) {
    if (error instanceof ApiError && error.status >= 400 && error.status < 500) inDoubt = undefined;
    throw error;
  } finally {
    activity.dispatchEvent(new Event("write"));
  }
}
