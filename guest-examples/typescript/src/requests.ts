// What the conformance suite runs to test `fetch`.

import { step, workflow } from "reprise";

interface Outgoing {
  method: string;
  url: string;
  headers: Record<string, string>;
  body: string;
}

const send = step("send_request", { retries: 0 }, async ({ method, url, headers, body }: Outgoing) => {
  const response = await fetch(url, { method, headers, body: body === "" ? null : body });
  return { status: response.status, body: await response.text() };
});

workflow("request", send);

const readLines = step("read_lines", { retries: 0 }, async (events: { url: string; acknowledge: string }) => {
  const reader = (await fetch(events.url)).body?.getReader();
  if (!reader) throw new Error("the response has no body");
  const decoder = new TextDecoder();
  const lines: string[] = [];
  let unfinished = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const parts = (unfinished + decoder.decode(read.value, { stream: true })).split(/\r?\n/);
    unfinished = parts.pop() ?? "";
    for (const line of parts) {
      lines.push(line);
      if (line.startsWith("data")) await fetch(events.acknowledge);
    }
  }
  return [...lines, unfinished];
});

workflow("listen", readLines);
