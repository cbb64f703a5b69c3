// The client's stream reader, against a server that misbehaves.

import assert from "node:assert/strict";
import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { runInNewContext } from "node:vm";

import { buildSync } from "esbuild";

import { Client, type StreamEvent } from "../../../clients/typescript/index.mjs";
import { EventParser } from "../../../clients/typescript/src/event-parser.mjs";
import { serve } from "./support/server.ts";

const END = 'event: end\ndata: {"status":"SUCCESSFUL"}\n\n';

function events(response: ServerResponse): ServerResponse {
  return response.writeHead(200, { "content-type": "text/event-stream" });
}

test("an event may be split at any byte", () => {
  const bytes = Buffer.from('retry: 1\n\n: waiting\n\nid: 1\r\ndata: ["✓\u2028",\r\ndata:2]\r\n\r\nid: 2\ndata: 3\n');
  const parser = new EventParser();
  const parsed = [...bytes].flatMap((byte) => parser.push(Uint8Array.of(byte)));
  assert.deepEqual(parsed, [{ name: "", id: "1", data: '["✓\u2028",\n2]\n' }]);
  assert.throws(() => parser.push(new Uint8Array(17 << 20)), /over 16 MiB/);
});

test("a reader goes on after its last whole event, through a cut, a 503 and silence", async (context) => {
  const discard = 'id: 10\nevent: discard\ndata: {"ids":[[1,8]],"step":"s"}\n\n';
  const daemon = await serve(context, (response, number, { url }) => {
    const after = url.searchParams.get("after");
    if (number === 1) return response.writeHead(503).end();
    if (after === "7") return events(response).end('id: 8\ndata: "draft"\n\nid: 9\ndata: 12');
    if (after === "8") return events(response).write("id: 9\ndata: 12345678901234567890\n\n");
    return events(response).end(`event: unknown\ndata: 0\n\n${discard}${END}`);
  });

  const seen: StreamEvent[] = [];
  const reader = new Client(daemon).stream("a/b", "text", { after: 7, silenceTimeout: 0.3 });
  for await (const event of reader) seen.push(event);
  assert.deepEqual(seen, [
    { type: "value", id: 8, value: "draft" },
    { type: "value", id: 9, value: 12345678901234567890n },
    { type: "discard", id: 10, ids: [[1, 8]], step: "s" },
  ]);
  assert.equal(daemon.received[0]?.url.pathname, "/v1/runs/a%2Fb/streams/text");
  assert.deepEqual(await reader.collect(), [12345678901234567890n]);

  const snapshots = [];
  for await (const values of reader.snapshots()) snapshots.push(values);
  assert.deepEqual(snapshots, [["draft"], ["draft", 12345678901234567890n], [12345678901234567890n]]);
});

test("a refusal, a problem and a reply of another kind are thrown", async (context) => {
  const daemon = await serve(context, (response, number) => {
    if (number === 0) return response.writeHead(409).end('{"detail": "a gap"}');
    if (number === 1) return events(response).end('event: problem\ndata: {"status":401,"detail":"expired"}\n\n');
    if (number === 2) return events(response).end("data: 1\n\n");
    return response.end("<html>");
  });
  const reader = new Client(daemon).stream("run");
  await assert.rejects(reader.collect(), { name: "Problem", status: 409, message: "a gap" });
  await assert.rejects(reader.collect(), { name: "Problem", status: 401, message: "expired" });
  await assert.rejects(reader.collect(), /has no id/);
  await assert.rejects(reader.collect(), /did not answer with events/);
});

test("leaving the loop closes the connection, and so does the signal", async (context) => {
  const closed: Promise<unknown>[] = [];
  const daemon = await serve(context, (response) => {
    closed.push(once(response, "close"));
    events(response).write("id: 1\ndata: 1\n\n");
  });
  const client = new Client(daemon);
  for await (const _ of client.stream("run")) break;

  const stop = new AbortController();
  const snapshots = client.stream("run", "default", { signal: stop.signal }).snapshots();
  await snapshots.next();
  const waiting = snapshots.next();
  stop.abort(new Error("enough"));
  await assert.rejects(waiting, /enough/);
  assert.equal((await Promise.all(closed)).length, 2);
});

test("the browser's client needs nothing of Node.js, and asks its page's origin", async (context) => {
  const daemon = await serve(context, (response) => events(response).end(`id: 1\ndata: "hi"\n\n${END}`));
  const entryPoints = [join(import.meta.dirname, "../../../clients/typescript/browser.mjs")];
  const { outputFiles } = buildSync({ entryPoints, bundle: true, write: false, globalName: "reprise" });
  const page = {
    ...{ AbortController, Headers, TextDecoder, URL, clearTimeout, fetch, performance, setTimeout },
    crypto: { getRandomValues: crypto.getRandomValues.bind(crypto) },
    location: { origin: daemon.server },
  };
  const code = `${outputFiles[0]?.text}; new reprise.Client().stream("run").collect().then(String)`;
  assert.equal(await runInNewContext(code, page), "hi");
});
