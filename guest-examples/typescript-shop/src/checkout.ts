import { ask, Failure, workflow } from "reprise";

import { Approval, Order, Receipt } from "./models.ts";
import { charge, confirm, release, reserve } from "./steps.ts";

const NEEDS_APPROVAL_FROM = 100_000;

export const checkout = workflow("checkout", { form: Order, output: Receipt }, async (order) => {
  let payment: string;
  try {
    await reserve(order);
    if (order.cents >= NEEDS_APPROVAL_FROM) await approve(order);
    payment = await charge(order);
  } catch (error) {
    // A rejection, a timeout, a declined card or a cancel.
    await release(order);
    throw error;
  }
  await confirm(order);
  return { order: order.id, payment };
});

async function approve({ email, cents }: Order): Promise<void> {
  const message = `May ${email} spend ${cents} cents?`;
  const { answer } = await ask("approve", { message, form: Approval, timeout: "3d" });
  if (!answer.approved) throw new Failure("Rejected", answer.reason);
}
