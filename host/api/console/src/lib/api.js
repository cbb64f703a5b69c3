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

/** @param {string} address @param {RequestInit} init @param {Record<string, string>} headers */
async function request(address, init, headers = {}) {
  const secret = token();
  if (secret) headers.authorization = `Bearer ${secret}`;
  let response, text;
  try {
    response = await fetch(address, { ...init, headers, cache: "no-store" });
    text = await response.text();
  } catch {
    init.signal?.throwIfAborted();
    throw new ApiError(0, "the daemon does not answer; check that it is running, and try again");
  }
  if (response.status === 202)
    throw new ApiError(202, "this was accepted, and has not ended; repeat it to keep waiting");
  if (response.ok) return text;
  const isProblem = response.headers.get("content-type") === "application/problem+json";
  const detail = isProblem ? member(parse(text), "detail") : `the reply was ${response.status} ${response.statusText}`;
  throw new ApiError(response.status, String(detail));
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
