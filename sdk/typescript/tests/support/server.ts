// An HTTP server on loopback, which plays the daemon by a script.

import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import type { TestContext } from "node:test";

export interface Received {
  url: URL;
  body: string;
}

/** `reply` also gets the request's number, from 0. The server ends with the test. */
export async function serve(
  context: TestContext,
  reply: (response: ServerResponse, number: number, request: Received) => unknown,
) {
  const received: Received[] = [];
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      const entry = { url: new URL(String(request.url), "http://127.0.0.1"), body };
      return reply(response, received.push(entry) - 1, entry);
    });
  });
  context.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { server: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, token: "", received };
}
