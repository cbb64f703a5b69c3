// What users wrote is shown as they wrote it.

import assert from "node:assert/strict";

import { browserTest, daemon, follow, press, see, seeStatus } from "./browser.js";

browserTest("markup shows as text", async (page) => {
  const markup = `<b id="made">a/b?c#d 100% &amp; 'é'</b>`;
  const form = { properties: { [markup]: { type: "string", description: markup } } };
  await daemon.run(markup, "asker", { message: markup, form });
  const showsItAsText = async () => {
    await see(page.getByRole("main"), markup);
    assert.equal(await page.locator("b").count(), 0);
  };
  for (const path of ["/inbox", "/runs"]) {
    await page.goto(path);
    await showsItAsText();
  }
  await page.getByRole("searchbox").fill("100% &amp; 'é'");
  await page.keyboard.press("Enter");
  await see(page.getByRole("link", { name: /^All/ }), /^1$/);
  await follow(page, markup);
  await see(page.getByRole("region", { name: "Decide" }), markup);
  await showsItAsText();
  await page.getByRole("img", { name: /^The graph/ }).evaluate((/** @type {HTMLImageElement} */ svg) => svg.decode());
  await page.reload();
  assert.equal(await page.getByRole("heading", { level: 1 }).textContent(), markup);
  await follow(page, "Logs");
  await see(page.getByRole("log"), markup);
  await showsItAsText();
});

browserTest("large numbers are shown and sent exactly", async (page) => {
  const [large, larger] = ["9007199254740993", "18446744073709551615"];
  const form = `{"properties": {"kept": {"type": "integer"}, "typed": {"type": "integer"}}}`;
  const input = `{"message": "Count", "form": ${form}, "data": {"kept": ${large}}}`;
  await daemon.send("PUT", "runs/large", `{"workflow": "asker", "input": ${input}}`);
  await page.goto("/runs/large");
  await see(page, `"kept": ${large}`);
  await page.getByLabel("Typed").fill(larger);
  await press(page, "Edit as JSON");
  await press(page, "Submit answer");
  await seeStatus(page, "Successful");
  await see(page, `"typed": ${larger}`);
  assert.match(await daemon.send("GET", "runs/large"), new RegExp(`"output":\\[{"kept":${large},"typed":${larger}}`));
});

browserTest("no page is wider than a phone", async (page) => {
  const id = "w".repeat(300);
  await daemon.run(id, "asker", { message: id, form: { title: id, type: "string" }, data: id });
  await page.setViewportSize({ width: 360, height: 720 });
  const tabs = ["", "/timeline", "/streams", "/logs", "/history"].map((tab) => `/runs/${id}${tab}`);
  for (const path of [
    "/runs",
    "/inbox",
    `/inbox/${id}/decide`,
    "/workflows",
    "/workflows/expense",
    "/hooks",
    ...tabs,
  ]) {
    await page.goto(path);
    await page.getByRole("heading", { level: 1 }).waitFor();
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, path);
  }
});
