import { actor, ask, Attribute, Channel, Failure, sleep, step, type StepOptions, Stream, workflow } from "reprise";
import * as v from "valibot";
import { z } from "zod";

import { double } from "./steps/packages.ts";

workflow("call", ([name, input, options]: [string, unknown, StepOptions]) => step.named(name, options)(input));

export const tips = new Channel("tips", v.pipe(v.string(), v.transform(Number)));
export const since = new Attribute("since", z.coerce.date());
export const stages = new Stream("stages", z.string().toUpperCase());

const Bill = z.object({ cents: z.coerce.bigint(), days: z.number().default(30) });
const Paid = z.object({ cents: z.coerce.bigint(), tip: z.number(), note: z.string() });

export const bill = workflow("bill", { input: Bill, output: Paid }, async ({ cents, days }) => {
  since.set(new Date());
  stages.emit("sent");
  await sleep(`${days}d`);
  stages.emit("due");
  const tip = await tips.receive();
  stages.emit("tipped");
  const { answer } = await ask("sign", { form: z.object({ note: z.string().trim() }) });
  return { cents: await double(cents), tip, note: answer.note };
});

const total = new Attribute<number>("total");

export const counter = actor("counter", (start: number) => total.set(start));

export const add = counter.update("add", { input: z.int(), output: z.number() }, (amount) => {
  if (amount < 0) throw new Failure("Negative", "a counter only goes up", { details: amount });
  return total.update((sum = 0) => sum + amount);
});
