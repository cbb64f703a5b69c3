// Forms and human tasks.

import assert from "node:assert/strict";

import { browserTest, daemon, field, follow, press, see, seeStatus } from "./browser.js";

browserTest("a run is started from its form, approved in the inbox, and seen to finish", async (page) => {
  await page.goto("/workflows");
  await follow(page.getByRole("row", { name: /^expense/ }), "Start");
  await page.getByLabel("Cents").fill("-5");
  await page.getByLabel("Run id").fill("desk");
  await press(page, "Start run");
  await see(field(page, "Cents"), /minimum of 0/);
  await see(field(page, "Purpose"), "This is required");

  await page.getByLabel("Cents").fill("50000");
  await page.getByLabel("Purpose").fill("a desk");
  await page.keyboard.press("Enter");
  await seeStatus(page, "Halted");
  assert.equal(new URL(page.url()).pathname, "/runs/desk");
  page.on("load", () => assert.fail("the page was loaded again"));

  const other = await page.context().browser()?.newPage();
  assert.ok(other);
  await other.goto(`${daemon.url}/inbox`);
  await follow(other, "Approve 50000 cents for a desk?");
  await press(other, "Submit answer");
  await see(other.getByRole("region", { name: "Review" }), "This is required");
  await other.getByLabel("Yes").check();
  await press(other, "Submit answer");
  await see(other, "Your answer was recorded");
  await other.close();

  await seeStatus(page, "Successful");
  await see(page.getByRole("region", { name: "Values" }), '"reimburse": 50000');
  const graph = page.getByRole("img", { name: "The graph of desk" });
  await graph.evaluate((/** @type {HTMLImageElement} */ image) => image.decode());
  assert.match(decodeURIComponent((await graph.getAttribute("src")) ?? ""), />reimburse</);
  await follow(page, "Logs");
  await see(page, "paying 50000 cents");
});

browserTest("a halted pipeline goes on with edited data, and what is typed survives an update", async (page) => {
  await daemon.run("item", "pipeline", 10);
  await page.goto("/runs/item");
  const data = page.getByRole("textbox", { name: "Data", exact: true });
  assert.equal(await data.inputValue(), "30");
  await data.fill("-7");
  await daemon.send("POST", "runs/item/channels/unrelated", "1");
  await see(page, "Unread messages");
  assert.ok(await data.evaluate((element) => element === document.activeElement));
  await page.getByLabel("From").selectOption("previous");
  await press(page, "Submit answer");
  await seeStatus(page, "Successful");
  await see(page, '"data": 13');
});

browserTest("a form follows references, and places faults in groups and lists", async (page) => {
  const line = { type: "object", properties: { count: { type: "integer", maximum: 9 } }, required: ["count"] };
  const form = {
    $defs: {
      line,
      size: {
        oneOf: [
          { const: 1, title: "Small" },
          { const: 2, title: "Large" },
        ],
      },
    },
    properties: {
      size: { $ref: "#/$defs/size" },
      "a/b": { type: "string", format: "email" },
      lines: { type: "array", items: { $ref: "#/$defs/line" } },
      note: { type: ["string", "null"] },
      spare: { anyOf: [{ $ref: "#/$defs/line" }, { type: "null" }] },
    },
    required: ["size", "note"],
  };
  await daemon.run("order", "asker", { message: "Fill it in", form, data: { lines: [{ count: 3 }] } });
  await page.goto("/runs/order");
  const counts = page.getByRole("group", { name: "Lines" }).getByLabel("Count");
  await page.getByLabel("Size").selectOption("Large");
  await page.getByLabel("A/b").fill("nobody");
  await press(page, "Add to Lines");
  await page.keyboard.type("ten");
  await press(page, "Submit answer");
  await see(counts.nth(1).locator(".."), "Enter a whole number");

  await counts.nth(1).fill("10");
  await press(page, "Submit answer");
  await see(counts.nth(1).locator(".."), /maximum of 9/);
  await see(field(page, "A/b"), /not a "email"/);

  await counts.nth(1).fill("9");
  await page.getByLabel("A/b").clear();
  await press(page, "Submit answer");
  await seeStatus(page, "Successful");
  const { output } = await daemon.get("runs/order");
  assert.deepEqual(output[0], { size: 2, lines: [{ count: 3 }, { count: 9 }], note: null });
});

browserTest("a start whose reply was lost is not made twice", async (page) => {
  await page.goto("/workflows/chain/start");
  await page.getByLabel("Input").fill("2");
  await page.route("**/v1/runs", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await press(page, "Start run");
  await see(page, "The daemon does not answer");
  await press(page, "Start run");
  await seeStatus(page, "Successful");
  assert.equal((await daemon.get("counts?query=workflow='chain'")).total, 1);
});
