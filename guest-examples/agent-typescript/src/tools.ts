// What the model may do. Each tool is a step, so it has its own retries, and once it has succeeded it is not repeated.

import { checkStatus, Failure, type Step, step, stepInfo, stepSignal } from "reprise";
import { z } from "zod";

// A real shop would ask its database.
const ORDERS = [
  { id: "A-7", item: "a desk lamp", cents: 4900 },
  { id: "B-2", item: "an oak table", cents: 62000 },
];

const Lookup = z.object({ order: z.string() });
const Refund = z.object({ order: z.string(), cents: z.int() });

function findOrder(id: string): { item: string; cents: number } {
  const order = ORDERS.find((order) => order.id === id);
  if (!order) throw new Failure("UnknownOrder", `There is no order ${id}.`, { retryable: false });
  return order;
}

export const lookUpOrder = step("look_up_order", { input: Lookup, retryJitter: 0.2 }, ({ order }) => {
  const { item, cents } = findOrder(order);
  return `Order ${order} is ${item}, for ${cents} cents.`;
});

export const refundOrder = step(
  "refund_order",
  { input: Refund, timeout: "30s", retryFor: "1h", retryJitter: 0.2 },
  async (refund) => {
    const paid = findOrder(refund.order).cents;
    if (refund.cents < 1 || refund.cents > paid) {
      throw new Failure("BadAmount", `A refund must be from 1 to ${paid} cents.`, { retryable: false });
    }
    const response = await fetch(`${process.env.PAYMENTS_URL}/refunds`, {
      method: "POST",
      // The key is the same on every attempt, so the provider pays once.
      headers: { "content-type": "application/json", "idempotency-key": stepInfo().idempotencyKey },
      body: JSON.stringify(refund),
      signal: stepSignal(),
    }).then(checkStatus);
    const { id } = (await response.json()) as { id: string };
    return `Refund ${id} is on its way.`;
  },
);

interface Tool {
  name: string;
  description: string;
  input: z.ZodObject;
  step: Step<never, string, unknown>;
  spendsMoney?: boolean;
}

export const tools: Tool[] = [
  { name: "look_up_order", description: "Gives an order's item and price.", input: Lookup, step: lookUpOrder },
  {
    name: "refund_order",
    description: "Pays back all or part of an order.",
    input: Refund,
    step: refundOrder,
    spendsMoney: true,
  },
];
