// `fetch` for steps. The engine's own follows no redirects, and the host checks each hop that this one follows.

import { Failure } from "../failure.ts";
import { isInWorkflow } from "../runtime/executor.ts";
import { exchange, type Outgoing } from "./exchange.ts";

type Send = (url: string, request: Outgoing) => Promise<Response>;

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];
const CREDENTIALS = ["authorization", "cookie", "proxy-authorization"];
const ABOUT_THE_BODY = ["content-type", "content-encoding", "content-length"];

let stepsEnded = 0;

/** A step's instance is reused, and a reply that it did not wait for must not run its code in the next step. */
export function abandonRequests(): void {
  stepsEnded++;
}

export function installFetch(): void {
  const native = fetch.bind(globalThis);
  const send: Send = (url, request) => exchange(native, url, request);
  globalThis.fetch = async (input, init) => {
    if (isInWorkflow()) {
      throw new Failure("denied", "workflow code may not use the network; use a step for that", { retryable: false });
    }
    const step = stepsEnded;
    const unlessAbandoned = () => (step === stepsEnded ? undefined : new Promise<never>(() => {}));
    return follow(send, input, init).finally(unlessAbandoned);
  };
}

async function follow(send: Send, input: RequestInfo | URL, init?: RequestInit): Promise<Response> {
  const request = new Request(input instanceof URL ? input.href : input, init);
  const mode = init?.redirect ?? request.redirect;
  const headers = new Headers(request.headers);
  let { method, url } = request;
  let body = method === "GET" || method === "HEAD" ? null : await request.arrayBuffer();
  if (body?.byteLength === 0) body = null;

  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const response = await send(url, { method, headers, body, signal: request.signal });
    const location = response.headers.get("location");
    if (mode === "manual" || location === null || !REDIRECTS.includes(response.status)) {
      return hops === 0 ? response : Object.defineProperty(response, "redirected", { value: true });
    }
    if (mode === "error") throw new TypeError(`${new URL(url).host} redirected, and \`redirect\` is "error"`);

    const next = new URL(location, url);
    if (next.origin !== new URL(url).origin) CREDENTIALS.forEach((name) => headers.delete(name));
    if (response.status === 303 ? method !== "HEAD" : response.status < 303 && method === "POST") {
      ABOUT_THE_BODY.forEach((name) => headers.delete(name));
      [method, body] = ["GET", null];
    }
    url = next.href;
  }
  throw new Failure("http", `${new URL(url).host} redirected more than ${MAX_REDIRECTS} times`, { retryable: false });
}

/**
 * Gives the response back unless its status is 400 or more: `await fetch(url).then(checkStatus)`. The failure has the
 * kind `http`, and the status as its details. It is final, unless the status is 408, 429, or 500 or more. A retry then
 * waits for as long as the header `Retry-After` says.
 */
export async function checkStatus(response: Response): Promise<Response> {
  const { status } = response;
  if (status < 400) return response;
  const message = `the server answered ${status} ${(await response.text()).slice(0, 500).trim()}`.trimEnd();
  const retryable = status === 408 || status === 429 || status >= 500;
  const retryAfter = retryable ? response.headers.get("retry-after") : undefined;
  throw new Failure("http", message, { details: status, retryable, retryAfter });
}
