// Repairing runs from their pages.

import assert from "node:assert/strict";

import { browserTest, daemon, follow, press, see, seeStatus } from "./browser.js";

browserTest("a stuck run is overridden", async (page) => {
  await daemon.run("stuck", "tally", null, "");
  await page.goto("/runs/stuck");
  await see(page.getByRole("region", { name: "Open work" }), "receive");
  await press(page, "More");
  await press(page, "Override…");
  await page.getByLabel("Yes").check();
  await press(page, "Add to States to start");
  await page.getByLabel("State", { exact: true }).selectOption("count");
  await page.getByLabel("Input").fill("100");
  await page.getByLabel("Attributes to set").fill('{"ticket": "OPS-7"}');
  await press(page, "Override run");
  await see(page, "The run was overridden");

  await press(page, "Send a message");
  await press(page, "Send message");
  await seeStatus(page, "Successful");
  await see(page.getByRole("region", { name: "Values" }), "100");
  await follow(page, "Attributes");
  await see(page, '"OPS-7"');
  await follow(page, "Timeline");
  await see(page.locator(".spans"), "override");
});

browserTest("a message to a channel that is not declared gets a warning", async (page) => {
  await daemon.run("misspelled", "tally", null, "");
  await page.goto("/runs/misspelled");
  await press(page, "Send a message");
  await page.getByLabel("Channel").fill("inn");
  await press(page, "Send message");
  await see(page, "declares no channel");
});

browserTest("a step is retried, and shows its attempts", async (page) => {
  await daemon.run("flaky", "retrying", { failures: 1, retry_delay: 3600 }, "");
  await page.goto("/runs/flaky");
  await press(page, "Retry now");
  await seeStatus(page, "Successful");
  await follow(page, "Steps");
  await page.getByText("2 attempts").click();
  await see(page, "attempt 1 failed");
});

browserTest("a run is paused, resumed, hurried, reset, canceled and deleted", async (page) => {
  await daemon.run("sleepy", "sleeper", 3600, "");
  await page.goto("/runs/sleepy");
  await press(page, "Pause");
  await seeStatus(page, "Resumable");
  await press(page, "Resume");
  await seeStatus(page, "Running");
  await press(page, "Skip");
  await seeStatus(page, "Successful");
  for (const [buttons, status] of /** @type {const} */ ([
    [["More", "Reset…", "Reset run"], "Running"],
    [["Cancel…", "Cancel run"], "Canceled"],
  ])) {
    for (const button of buttons) await press(page, button);
    await seeStatus(page, status);
  }
  for (const button of ["More", "Delete…", "Delete run"]) await press(page, button);
  await see(page, "The run was deleted");
  await page.goto("/runs/sleepy");
  await see(page, "Not found");
});

browserTest("a run is upgraded, and failed with a reason", async (page) => {
  await daemon.deployIdle("aging", "first");
  await daemon.run("dated", "aging", null, "");
  await page.goto("/runs/dated");
  await see(page, "on queue nobody");
  await daemon.deployIdle("aging", "second");
  assert.equal((await daemon.get("runs/dated")).version, 1);
  for (const button of ["More", "Upgrade…", "Upgrade run"]) await press(page, button);
  await see(page.locator(".strip"), "v2");
  assert.equal((await daemon.get("runs/dated")).version, 2);

  for (const button of ["More", "Fail…"]) await press(page, button);
  await page.getByLabel("Reason").fill("nobody came");
  await press(page, "Fail run");
  await see(page.locator(".failure"), "nobody came");
  const { status, failure } = await daemon.get("runs/dated");
  assert.deepEqual([status, failure.message], ["FAILED", "the run was failed: nobody came"]);
});

browserTest("a handler is called, and its failure or reply is shown", async (page) => {
  await daemon.run("book", "ledger", "first", "");
  await page.goto("/runs/book");
  for (const button of ["More", "Call a handler…", "Call handler"]) await press(page, button);
  await see(page.getByRole("dialog"), "Choose a handler");
  await page.getByLabel("Handler", { exact: true }).selectOption("scribble (query)");
  await press(page, "Call handler");
  await see(page.getByRole("dialog").getByRole("alert"), /query/);

  await page.getByLabel("Handler", { exact: true }).selectOption("write (update)");
  await page.getByLabel("Input").fill('"second"');
  await press(page, "Call handler");
  await see(page.getByRole("dialog", { name: "Reply of write" }), /^2$/);
  assert.deepEqual(await daemon.get("runs/book/attributes/entries"), ["first", "second"]);
});

browserTest("a message is sent to a channel that is named by hand", async (page) => {
  await daemon.run("mailbox", "listener", null, "");
  await page.goto("/runs/mailbox");
  for (const button of ["More", "Send a message…", "Send message"]) await press(page, button);
  await see(page.getByRole("dialog"), "Name a channel");
  await page.getByLabel("Channel").fill("later");
  await page.getByLabel("Message", { exact: true }).fill('{"count": 3}');
  await press(page, "Send message");
  await see(page.getByRole("region", { name: "Unread messages" }), "later");
  assert.deepEqual((await daemon.get("runs/mailbox/channels/later")).messages, [{ count: 3 }]);
});

browserTest("a page outlives a crash of the daemon", async (page) => {
  await daemon.run("survivor", "listener", null, "");
  await page.goto("/runs/survivor");
  await seeStatus(page, "Running");
  await daemon.kill();
  await see(page, "Reconnecting");
  await daemon.start();
  await daemon.send("POST", "runs/survivor/channels/go", "1");
  await seeStatus(page, "Successful");
  await page.getByText("Reconnecting").waitFor({ state: "hidden" });
});

browserTest("a native step with no worker says how to start one", async (page) => {
  await daemon.send("PUT", "namespaces/native", "{}");
  await daemon.deploy("native", ["guest-examples/dist/rust-native.wasm"]);
  await daemon.run("unserved", "chain", 1, "namespace=native");
  await page.goto("/runs/unserved?namespace=native");
  await see(page, "No worker is connected.");
  await see(page, "reprise worker FOLDER");
  await page.goto("/workflows/chain?namespace=native");
  await see(page.getByRole("region", { name: "Builds of its native steps" }), "None. Start one with");
});
