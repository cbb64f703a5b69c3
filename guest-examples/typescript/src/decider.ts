import { decider, Failure, step } from "reprise";

import { chain } from "./chain.ts";

interface Order {
  cents: number;
  parcels: number;
  /** Seconds in which the buyer may change their mind. */
  hold: number;
  /** Seconds that the warehouse takes to answer. */
  lag?: number;
  /** Seconds after which to give up on the warehouse. */
  timeout?: number;
}

const charge = step("charge", (cents: number) => {
  if (cents > 10_000) throw new Failure("Declined", "over the card's limit", { retryable: false });
  console.log(`charged ${cents}`);
  return `receipt for ${cents}`;
});

const reserve = step("reserve", { retries: 0 }, async (lag: number) => {
  await new Promise((wake) => setTimeout(wake, lag * 1000));
});

decider<Order, object>("decider", { description: "Fills an order, deciding anew after each event." }, (run) => {
  const { cents, parcels, hold, lag = 0, timeout = 600 } = run.input;
  if (run.justStarted) {
    run.schedule("pay", charge, cents);
    run.schedule("stock", reserve.with({ timeout }), lag);
  }
  if (run.timedOut("stock")) run.fail("the warehouse did not answer");
  run.waitFor("pay", "stock");

  if (run.completed("pay") && run.completed("stock") && !run.scheduled("hold")) run.startTimer("hold", hold);
  if (run.event === "hold") run.startChild("pack", chain, parcels);
  if (run.completed("pack")) run.stop({ receipt: run.result("pay"), packed: run.result("pack") });
});
