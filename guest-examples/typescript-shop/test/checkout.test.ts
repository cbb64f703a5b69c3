import { once } from "node:events";
import type { AddressInfo } from "node:net";

import { Failure } from "reprise";
import { TestServer } from "reprise/testing";
import { expect, onTestFinished, test } from "vitest";

import { checkout } from "../src/checkout.ts";
import { charge, confirm, release, reserve } from "../src/steps.ts";
import { createApp } from "../src/web.ts";

const SMALL = { id: "1", email: "ada@example.com", cents: 500 };
const LARGE = { ...SMALL, cents: 500_000 };

async function startShop() {
  const server = await TestServer.start();
  onTestFinished(() => server.close());
  const ledger: string[] = [];
  await server.mock(reserve, () => void ledger.push("reserved"));
  await server.mock(release, () => void ledger.push("released"));
  await server.mock(confirm, () => void ledger.push("paid"));
  await server.mock(charge, ({ cents }) => `payment of ${cents}`);
  return { server, ledger };
}

test("an order from the web is paid once it is approved", async () => {
  const { server, ledger } = await startShop();
  const web = createApp(server.client).listen(0, "127.0.0.1");
  onTestFinished(() => void web.close());
  await once(web, "listening");
  const url = `http://127.0.0.1:${(web.address() as AddressInfo).port}/orders`;
  const post = (body: object) =>
    fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });

  expect((await post({ ...LARGE, email: "nobody" })).status).toBe(400);
  expect((await post(LARGE)).status).toBe(202);

  const run = server.client.run(checkout, "order-1");
  expect((await run.stopped()).status).toBe("HALTED");
  await run.answer("approve", { approved: true });
  expect(await run.output()).toEqual({ order: "1", payment: "payment of 500000" });
  expect(ledger).toEqual(["reserved", "paid"]);
});

test("a declined card, or three days without approval, releases the order", async () => {
  const { server, ledger } = await startShop();
  await server.mock(charge, () => {
    throw new Failure("Declined", "the card was declined", { retryable: false });
  });

  const declined = await server.client.start(checkout, SMALL);
  await expect(declined.output()).rejects.toMatchObject({ kind: "Declined" });
  const ignored = await server.client.start(checkout, LARGE);
  await expect(ignored.output()).rejects.toMatchObject({ kind: "timeout" });
  expect(ledger).toEqual(["reserved", "released", "reserved", "released"]);
});
