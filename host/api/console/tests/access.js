// Tokens, and how the console's own files are served.

import assert from "node:assert/strict";
import { test } from "node:test";

import { browserTest, guarded, press, see, seeStatus } from "./browser.js";
import { tokenOf } from "./daemon.js";

test("the console's files need no token, and come with a strict policy", async () => {
  for (const path of ["/", "/runs/a%2Fb/steps", "/inbox/", "/assets/main.js"]) {
    const reply = await fetch(guarded.url + path);
    assert.equal(reply.status, 200, path);
    assert.match(reply.headers.get("content-security-policy") ?? "", /^default-src 'none'; script-src 'self';/);
  }
  assert.equal((await fetch(`${guarded.url}/assets/missing.js`)).status, 404);
  assert.equal((await fetch(`${guarded.url}/v1/runs`)).status, 401);
});

browserTest(
  "each token is offered what it may do, and an answer has its name",
  async (page) => {
    const signIn = async (/** @type {string} */ name) => {
      await page.getByLabel("Token").fill(tokenOf(name));
      await page.keyboard.press("Enter");
    };
    await guarded.run("for-ada", "asker", { message: "Ship it?", form: { type: "boolean" }, assignees: ["ada"] });
    await page.goto("/runs/for-ada");
    await signIn("nobody");
    await see(page, "The daemon does not know this token");

    for (const [name, pauseButtons] of Object.entries({ eve: 0, bob: 1 })) {
      await signIn(name);
      await see(page, "Only ada or an admin may answer");
      assert.equal(await page.getByRole("button", { name: "Pause" }).count(), pauseButtons);
      await press(page, "Sign out");
    }

    await signIn("ada");
    await page.getByLabel("No", { exact: true }).focus();
    await page.keyboard.press("Space");
    await page.keyboard.press("Enter");
    await seeStatus(page, "Successful");
    assert.deepEqual((await guarded.get("runs/for-ada")).output, [false, "ada"]);
  },
  guarded,
);

browserTest(
  "a token outlasts its tab only on request, and never a sign-out",
  async (page) => {
    const loseTab = () => page.evaluate(() => sessionStorage.clear()).then(() => page.reload());
    await page.goto("/");
    for (const stays of [false, true]) {
      await page.getByLabel("Token").fill(tokenOf("eve"));
      await page.getByLabel("Stay signed in").setChecked(stays);
      await press(page, "Sign in");
      await see(page.getByRole("banner"), "eve");
      await loseTab();
      await see(page, stays ? /^eve$/ : "Sign in to Reprise");
    }
    await press(page, "Sign out");
    await see(page, "Sign in to Reprise");
    assert.equal(await page.evaluate(() => localStorage.length + sessionStorage.length), 0);
  },
  guarded,
);
