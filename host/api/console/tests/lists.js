// Runs, workflows and schedules.

import assert from "node:assert/strict";

import { browserTest, daemon, follow, press, see, seeStatus } from "./browser.js";

browserTest("runs are counted, paged, filtered and searched, in their own namespace", async (page) => {
  await daemon.send("PUT", "namespaces/shop");
  await page.goto("/");
  await page.getByLabel("Namespace").selectOption("shop");
  await see(page, "No runs yet");

  await daemon.deploy("shop");
  const query = "namespace=shop&wait=60s";
  await daemon.run("oldest", "pipeline", 10, query);
  await Promise.all(Array.from({ length: 54 }, (_, number) => daemon.run(`echo-${number}`, "echo", null, query)));
  await see(page.getByRole("link", { name: /^Successful/ }), "54");
  await see(page, "50 of 55 runs");
  await follow(page, "Next page");
  await see(page, "oldest");
  await page.reload();
  await see(page, /^5 of 55 runs/);

  await follow(page, /^Halted/);
  await page.getByText("of 55 runs").waitFor({ state: "detached" });
  assert.deepEqual(await page.locator("td.main").allTextContents(), ["oldest"]);
  await page.goBack();
  await see(page, /^5 of 55 runs/);

  await page.keyboard.press("/");
  await page.keyboard.type("worklow = 'echo'\n");
  await see(page.getByRole("alert"), "worklow");
  await page.getByRole("searchbox").fill("id IN ('echo-7', 'oldest')");
  await page.keyboard.press("Enter");
  await see(page.getByRole("link", { name: /^All/ }), /^2$/);
  await follow(page, "echo-7");
  await seeStatus(page, "Successful");
});

browserTest("a deprecated workflow offers no start, until new runs are allowed", async (page) => {
  await page.goto("/workflows/fanout");
  await press(page, "Deprecate");
  await press(page.getByRole("dialog"), "Deprecate");
  await see(page, "Allow new runs");
  assert.equal(await page.getByRole("link", { name: "Start", exact: true }).count(), 0);
  assert.equal((await daemon.get("workflows/fanout")).deprecated, true);

  await press(page, "Allow new runs");
  await press(page.getByRole("dialog"), "Allow new runs");
  await page.getByRole("link", { name: "Start", exact: true }).waitFor();
  assert.equal((await daemon.get("workflows/fanout")).deprecated, false);
});

browserTest("an old version is made current", async (page) => {
  for (const output of ["first", "second", "third"]) await daemon.deployIdle("regretted", output);
  await page.goto("/workflows/regretted");
  await follow(page, "v1");
  await press(page, "Make current");
  await press(page.getByRole("dialog"), "Make current");
  await see(page.getByRole("row", { name: /^v1/ }), "current");
  assert.equal((await daemon.get("workflows/regretted")).version, 1);
});

browserTest("a schedule is made, paused, edited and triggered", async (page) => {
  await page.goto("/schedules");
  await press(page, "New schedule");
  await page.getByLabel("Name", { exact: true }).fill("new year");
  await page.getByLabel("Workflow").selectOption("echo");
  await page.getByLabel("Cron").fill("0 0 1 1 *");
  await press(page, "Save schedule");
  await see(page, "Next ticks");
  await press(page, "Pause");
  await see(page, "Resume");

  await press(page, "Edit");
  await page.getByLabel("Input").fill('"hello"');
  await press(page, "Save schedule");
  await see(page.getByRole("region", { name: "Settings" }), '"hello"');
  assert.equal((await daemon.get("schedules/new%20year")).settings.paused, true);
  await press(page, "Run now");
  await seeStatus(page, "Successful");
});

browserTest("a schedule is resumed and deleted", async (page) => {
  await daemon.send("PUT", "schedules/spare", JSON.stringify({ workflow: "echo", every: "24h", paused: true }));
  await page.goto("/schedules/spare");
  await press(page, "Resume");
  await see(page, "Next ticks");
  assert.ok(!(await daemon.get("schedules/spare")).settings.paused);

  await press(page, "Delete");
  await press(page, "Delete schedule");
  await page.waitForURL("/schedules");
  await assert.rejects(daemon.get("schedules/spare"), /"status":404/);
});
