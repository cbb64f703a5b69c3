// What the conformance suite runs to test streams, named delays, callback URLs and keys.

import { Channel, checkStatus, emit, Failure, inboundRequest, sleep, step, stepInfo, Stream, workflow } from "reprise";

const progress = new Stream<number>("progress");

// Only the delay that it names lets the second attempt begin today.
const recite = step("recite", { retryDelay: "1d" }, () => {
  const { attempt } = stepInfo();
  progress.emit(attempt);
  if (attempt === 1) {
    emit("draft");
    throw new Failure("Busy", "try later", { retryAfter: "10ms" });
  }
  emit("é\n");
  emit({ done: true });
});

workflow("recital", async () => {
  emit("before");
  await recite();
  await sleep(0);
  emit("after");
});

const fetchPolitely = step("fetch_politely", async (url: string) => {
  const response = await fetch(url).then(checkStatus);
  return response.text();
});

workflow("courteous", (url: string) => fetchPolitely.with({ retryJitter: 0.5 })(url));

function toPayment(value: { cents?: unknown } | null): { cents: number } {
  if (typeof value?.cents !== "number") throw new TypeError("`cents` must be a number");
  return { cents: value.cents };
}

const paid = new Channel("paid", inboundRequest(toPayment));
const sendUrl = step("send_url", (url: string) => url);

workflow("await_payment", { channels: [paid] }, async () => {
  const url = paid.callbackUrl({ once: true, expiresIn: "1h" });
  await sendUrl(url);
  const { method, headers, query, body, payload } = await paid.receive();
  return { url, method, signature: headers["x-signature"], query, body, cents: payload.cents };
});

const readKey = step("read_key", () => stepInfo().key);

// Passes the key that a step sees through a debounced child.
workflow("tenant", async () => {
  const key = await readKey.with({ key: "acme" })();
  return workflow.named("echo").with({ key: "globex", debounce: "10ms", debounceMaxWait: "1h" })(key);
});
