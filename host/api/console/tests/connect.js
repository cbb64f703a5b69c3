// Streams, callback URLs and hooks.

import assert from "node:assert/strict";

import { browserTest, daemon, follow, press, see, seeStatus } from "./browser.js";

/** What docs/streams.md shows. It runs in the page. @param {string} address */
function followWithEventSource(address) {
  const source = new EventSource(address);
  /** @type {{ id: number, text: string }[]} */
  let parts = [];
  const showParts = () => (document.title = parts.map(({ text }) => text).join(""));
  source.onmessage = (event) => {
    parts.push({ id: Number(event.lastEventId), text: JSON.parse(event.data) });
    showParts();
  };
  source.addEventListener("discard", (event) => {
    /** @type {{ ids: [number, number][] }} */
    const { ids } = JSON.parse(event.data);
    parts = parts.filter(({ id }) => !ids.some(([first, last]) => first <= id && id <= last));
  });
  return new Promise((resolve) => {
    source.addEventListener("end", () => {
      source.close();
      resolve(parts.map(({ text }) => text).join(""));
    });
  });
}

browserTest("a stream is followed through a kill -9 of its daemon, and ends with the exact text", async (page) => {
  await daemon.run("speech", "speech", { text: "Grüße, <b>world</b> | and 世界" }, "");
  const [sofar, whole] = ["< Grüße, <b>world</b>", "< Grüße, <b>world</b> and 世界 >"];
  await page.goto("/runs/speech/streams");
  const values = page.getByRole("log", { name: "Values" });
  await see(values, "world");

  const plain = await page.context().browser()?.newPage({ baseURL: daemon.url });
  assert.ok(plain);
  await plain.goto("/inbox");
  await plain.getByRole("heading", { level: 1 }).waitFor();
  const plainText = plain.evaluate(followWithEventSource, "/v1/runs/speech/streams/default");
  await plain.waitForFunction((text) => document.title === text, sofar);

  await daemon.kill();
  await see(page, "Reconnecting");
  daemon.raise("open");
  await daemon.start();
  await see(values, "世界 >");
  assert.equal(await values.textContent(), whole);
  await see(page, "Step speak ran again, which discarded 2 values.");
  assert.equal(await plainText, whole);
  await plain.close();

  await seeStatus(page, "Successful");
  await follow(page, "progress");
  await see(values, "speaking");
  await follow(page, "Show each value");
  await see(values, '"speaking"');
});

browserTest("a hook is made, used, edited and deleted, and its secret never shows", async (page) => {
  await daemon.deployIdle("pushed", "done");
  await page.goto("/hooks");
  await press(page, "New hook");
  await page.getByLabel("Name", { exact: true }).fill("pushes");
  await page.getByLabel("Workflow to start").selectOption("pushed");
  await page.getByLabel("Run id").fill("push-{payload.n}");
  await press(page, "Save hook");
  const address = await page.getByText(/\/v1\/webhooks\//).textContent();
  const post = () => fetch(address ?? "", { method: "POST", body: '{"n": 7}' });
  assert.deepEqual(await (await post()).json(), { id: "push-7" });

  await press(page, "Edit");
  await page.getByLabel("Signature").selectOption("github");
  await page.getByLabel("Secret").fill("open sesame");
  await press(page, "Save hook");
  await see(page, "github, with 1 secret");
  assert.doesNotMatch(await page.content(), /sesame/);
  assert.equal((await post()).status, 401);

  await press(page, "Delete");
  await press(page, "Delete hook");
  await see(page, "No hooks yet");
  assert.equal((await post()).status, 404);
});

browserTest("a run is started with a key, and shows its callback URL and its workflow's connections", async (page) => {
  const yaml = "name: paying\ncallbacks: { paid: { once: true } }\ntasks: { payment: { receive: paid } }\n";
  await daemon.send("POST", "components", yaml);
  await daemon.deployIdle("alerting", "done");
  await daemon.send("PUT", "failure-hooks?workflow=paying", '{"hook": "alerting"}');
  await daemon.send("PUT", "mcp/tools/take_payment", '{"workflow": "paying"}');
  await page.goto("/workflows/paying");
  const definition = page.getByRole("region", { name: "Definition" });
  await see(definition, "alerting");
  await see(definition, "take_payment");

  await follow(page, "Start");
  await page.getByLabel("Run id").fill("payment");
  await page.getByLabel("Run key").fill("acme");
  await press(page, "Start run");
  await see(page.locator(".strip"), "acme");
  const card = page.getByRole("region", { name: "Callback URLs" });
  await see(card, "one use");
  const { callbacks } = await daemon.get("runs/payment/callbacks");
  await fetch(callbacks[0].url, { method: "POST", body: "{}" });
  await seeStatus(page, "Successful");
  await card.waitFor({ state: "hidden" });
});
