import { checkStatus, step, stepInfo, stringify, workflow } from "reprise";

interface Webhook {
  url: string;
  body?: unknown;
}

const deliver = step("deliver", { retries: 5, retryDelay: 0.2, timeout: "30s" }, async ({ url, body }: Webhook) => {
  const { idempotencyKey, attempt } = stepInfo();
  const headers = { "content-type": "application/json", "idempotency-key": idempotencyKey };
  const response = await fetch(url, { method: "POST", headers, body: stringify(body) }).then(checkStatus);
  return { status: response.status, body: await response.text(), attempts: attempt };
});

workflow("webhook", { description: "Posts a body to a URL, with the same idempotency key on every attempt." }, deliver);
