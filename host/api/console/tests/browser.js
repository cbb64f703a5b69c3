// One headless Chromium and two daemons, which all the tests share.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, before, test } from "node:test";

import { chromium } from "playwright-core";

import { Daemon } from "./daemon.js";

/** @import { Browser, Locator, Page } from "playwright-core" */

const TIMEOUT_MS = 60_000;

/** It has no tokens. */
export const daemon = new Daemon();
export const guarded = new Daemon({ root: "admin", ada: "operate", bob: "operate", eve: "read" });

/** @type {Browser | undefined} */
let browser;

function findChromium() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  );
  return (
    process.env.REPRISE_TEST_CHROMIUM ??
    candidates.find(existsSync) ??
    assert.fail("install Chromium, or set REPRISE_TEST_CHROMIUM")
  );
}

before(async () => {
  browser = await chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu", "--disable-quic"] });
  for (const each of [daemon, guarded]) {
    await each.start();
    await each.deploy("default");
  }
});

after(() => Promise.all([browser?.close(), daemon.remove(), guarded.remove()]));

/**
 * A test with a fresh profile. It also fails on an uncaught error, and on a breach of the security policy.
 * @param {string} name @param {(page: Page) => Promise<void>} body
 */
export function browserTest(name, body, on = daemon) {
  test(name, async () => {
    assert.ok(browser);
    const page = await browser.newPage({ baseURL: on.url, locale: "en-US" });
    page.setDefaultTimeout(TIMEOUT_MS);
    /** @type {unknown[]} */
    const faults = [];
    page.on("pageerror", (error) => faults.push(error));
    page.on("console", (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
    try {
      await body(page);
    } finally {
      await page.close();
    }
    assert.deepEqual(faults, []);
  });
}

/** Waits until this text is shown. @param {Page | Locator} scope @param {string | RegExp} text */
export function see(scope, text) {
  return scope.getByText(text).filter({ visible: true }).first().waitFor();
}

/** Waits until a run's page shows this status. @param {Page} page @param {string} status */
export function seeStatus(page, status) {
  return see(page.locator(".page-header").getByRole("status"), status);
}

/** @param {Page | Locator} scope @param {string} name */
export function press(scope, name) {
  return scope.getByRole("button", { name, exact: true }).click();
}

/** @param {Page | Locator} scope @param {string | RegExp} name */
export function follow(scope, name) {
  return scope.getByRole("link", { name, exact: true }).click();
}

/** The field that has this label, with its hint and its faults. @param {Page} page @param {string} label */
export function field(page, label) {
  return page.getByLabel(label, { exact: true }).locator("..");
}
