// Follows a run's stream. The browser's `EventSource` cannot send a token, so this reads the events itself.

import { ApiError, open } from "./api.js";
import { member, parse } from "./json.js";
import { connection } from "./live.js";

const RECONNECT_DELAY_MS = 500;
/** The daemon sends a comment every 10 seconds, so after this long it must be frozen or gone. */
const SILENCE_TIMEOUT_MS = 30_000;

/** @typedef {{ id: number | undefined, kind: string, data: unknown }} StreamEvent `kind` is `message` for a value. */

/**
 * Gives each event after the id `after`, until the run closes. It connects again wherever the reply breaks off.
 * @param {string[]} path @param {number | undefined} after @param {AbortSignal} signal
 * @returns {AsyncGenerator<StreamEvent>}
 */
export async function* followStream(path, after, signal) {
  while (!signal.aborted) {
    try {
      for await (const event of readEvents(path, after, signal)) {
        if (event.kind === "end") return;
        if (event.kind === "problem") {
          throw new ApiError(Number(member(event.data, "status")), String(member(event.data, "detail")));
        }
        after = event.id ?? after;
        yield event;
      }
    } catch (error) {
      const isRefusal = error instanceof ApiError && error.status >= 400 && error.status < 500 && error.status !== 429;
      if (isRefusal) throw error;
      if (!signal.aborted) connection.dispatchEvent(new Event("stale"));
    }
    await new Promise((resolve) => setTimeout(resolve, RECONNECT_DELAY_MS));
  }
}

/**
 * Reads one reply.
 * @param {string[]} path @param {number | undefined} after @param {AbortSignal} signal
 * @returns {AsyncGenerator<StreamEvent>}
 */
async function* readEvents(path, after, signal) {
  const silence = new AbortController();
  const watch = () => setTimeout(() => silence.abort(), SILENCE_TIMEOUT_MS);
  let timer = watch();
  try {
    const response = await open(path, { after }, AbortSignal.any([signal, silence.signal]));
    const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
    connection.dispatchEvent(new Event("fresh"));
    let unparsed = "";
    while (reader) {
      const { value: text, done } = await reader.read();
      if (done) return;
      clearTimeout(timer);
      timer = watch();
      const blocks = (unparsed + text).split("\n\n");
      unparsed = blocks.pop() ?? "";
      yield* blocks.flatMap(parseEvent);
    }
  } finally {
    clearTimeout(timer);
  }
}

/** A block with no data, such as a comment, is no event. @param {string} block @returns {StreamEvent[]} */
function parseEvent(block) {
  const lines = block.split("\n");
  const field = (/** @type {string} */ prefix) => lines.find((line) => line.startsWith(prefix))?.slice(prefix.length);
  const data = field("data: ");
  if (data === undefined) return [];
  const id = field("id: ");
  return [{ id: id === undefined ? undefined : Number(id), kind: field("event: ") ?? "message", data: parse(data) }];
}
