// These run in Node.js. They need DATABASE_URL and PAYMENTS_URL, and `reprise build` needs neither.

import axios from "axios";
import pg from "pg";
import { Failure, step, stepInfo, stepSignal } from "reprise";
import { z } from "zod";

import { Order } from "./models.ts";

const database = new pg.Pool({ connectionString: process.env.DATABASE_URL });
database.on("error", (error) => console.error(`an idle connection failed: ${error.message}`));

const payments = axios.create({
  baseURL: process.env.PAYMENTS_URL,
  validateStatus: (status) => status < 300 || status === 402,
});

function ledgerStep(name: string, event: string) {
  return step(name, { input: Order, retries: "unlimited" }, async (order) => {
    await database.query(
      "insert into ledger (idempotency_key, order_id, event) values ($1, $2, $3) on conflict do nothing",
      [stepInfo().idempotencyKey, order.id, event],
    );
  });
}

export const reserve = ledgerStep("reserve", "reserved");
export const release = ledgerStep("release", "released");
export const confirm = ledgerStep("confirm", "paid");

export const charge = step("charge", { input: Order, retries: 8, timeout: "30s" }, async ({ email, cents }) => {
  const headers = { "idempotency-key": stepInfo().idempotencyKey };
  const reply = await payments.post<unknown>("/charges", { email, cents }, { headers, signal: stepSignal() });
  if (reply.status === 402) throw new Failure("Declined", "the card was declined", { retryable: false });
  console.log(`charged ${cents} cents`);
  return z.object({ id: z.string() }).parse(reply.data).id;
});
