// One request and its response. This adds what the engine's `fetch` lacks: gzip, and the causes of errors.

import * as host from "#platform/context";

import { messageOf } from "../failure.ts";
import { parse } from "../json.ts";
import { type Chunks, gunzip } from "./gzip.ts";

const STATUSES_WITHOUT_BODY = [101, 103, 204, 205, 304];

export interface Outgoing {
  method: string;
  headers: Headers;
  body: ArrayBuffer | null;
  signal: AbortSignal;
}

export async function exchange(engineFetch: typeof fetch, url: string, request: Outgoing): Promise<Response> {
  const headers = new Headers(request.headers);
  // A range of a compressed body could not be decoded, and a HEAD should learn the size of the content.
  if (!headers.has("accept-encoding") && !headers.has("range") && request.method !== "HEAD") {
    headers.set("accept-encoding", "gzip");
  }
  const explain = (error: unknown) => (request.signal.aborted ? error : networkError(url, error));
  const response = await engineFetch(url, { ...request, headers }).catch((error: unknown) => {
    throw explain(error);
  });
  if (request.method === "HEAD" || STATUSES_WITHOUT_BODY.includes(response.status)) return response;

  // Opening the engine's stream takes WASI resources that are never freed, so an unread body is left alone.
  let reader: ReadableStreamDefaultReader<Uint8Array<ArrayBuffer>> | undefined;
  const open = () => (reader ??= response.body?.getReader());
  const received = readAll(open, explain);
  const isGzip = /^(x-)?gzip$/i.test(response.headers.get("content-encoding") ?? "");
  const chunks = isGzip ? gunzip(received) : received;
  const source: UnderlyingDefaultSource<Uint8Array> = {
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    cancel: (reason) => open()?.cancel(reason),
  };
  // With no read-ahead, a body that the step leaves unread runs no code in the next step.
  return withBody(response, new ReadableStream(source, { highWaterMark: 0 }));
}

async function* readAll(
  open: () => ReadableStreamDefaultReader<Uint8Array<ArrayBuffer>> | undefined,
  explain: (error: unknown) => unknown,
): Chunks {
  const reader = open();
  if (!reader) return;
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) yield read.value;
  } catch (error) {
    throw explain(error);
  }
}

/** The engine's message says neither what could not be reached, nor why. The path and query may hold secrets. */
function networkError(url: string, cause: unknown): TypeError {
  const authority = new URL(url).host;
  const { http_errors } = parse(host.info()) as { http_errors?: Record<string, string> };
  return new TypeError(`cannot fetch from ${authority}: ${http_errors?.[authority] ?? messageOf(cause)}`, { cause });
}

function withBody(response: Response, body: ReadableStream<Uint8Array>): Response {
  // `formData` reads the type from the copy's own headers.
  const type = response.headers.get("content-type");
  const copy = new Response(body, { headers: type === null ? {} : { "content-type": type } });
  // The constructor refuses some statuses that a server may send, and drops `set-cookie`.
  for (const name of ["status", "statusText", "ok", "headers", "url", "type"] as const) {
    Object.defineProperty(copy, name, { value: response[name] });
  }
  return copy;
}
