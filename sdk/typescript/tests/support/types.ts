// What the type checker must accept and refuse. Nothing runs this file.

import { actor, ask, Attribute, Channel, type Handler, type Step, step, type Workflow, workflow } from "reprise";
import { type InboundRequest, inboundRequest, Stream } from "reprise";
import type { Client } from "reprise/client";
import type { TestServer } from "reprise/testing";
import * as v from "valibot";
import { z } from "zod";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

/** `is<T>()(value, true)` compiles only if the value has exactly the type `T`. */
declare function is<Expected>(): <Actual>(value: Actual, same: Same<Actual, Expected>) => void;

const Order = z.object({ cents: z.number(), copies: z.number().default(1) });
const Receipt = z.object({ id: z.string(), at: z.string().transform((text) => new Date(text)) });

const charge = step("charge", { input: Order, output: Receipt }, (order) => {
  is<{ cents: number; copies: number }>()(order, true);
  return { id: "r", at: "2030-01-01" };
});

// @ts-expect-error `at` is missing
step("forgetful", { output: Receipt }, () => ({ id: "r" }));

const notes = new Channel("notes", v.pipe(v.string(), v.transform(Number)));
const total = new Attribute("total", z.number());

const checkout = workflow("checkout", { form: Order, channels: [notes, new Channel<null>("stop")] }, async (order) => {
  is<number>()(order.copies, true);
  is<number>()(await notes.receive(), true);
  is<boolean>()((await ask("approve", { form: z.boolean() })).answer, true);
  is<unknown>()((await ask("approve", { form: { type: "boolean" } })).answer, true);
  // @ts-expect-error cents are a number
  await charge({ cents: "1" });
  return (await charge({ cents: 1 })).at;
});

const add = actor("counter").update("add", { input: z.number(), output: z.string() }, (amount) => amount.toFixed());

const receipts = new Stream("receipts", Receipt);

workflow("hooked", { input: inboundRequest(Order) }, async (request) => {
  is<InboundRequest<{ cents: number; copies: number }>>()(request, true);
  is<Date>()((await new Channel("paid", inboundRequest(Receipt)).receive()).payload.at, true);
  receipts.emit({ id: "r", at: "2030-01-01" });
  // @ts-expect-error `at` is missing
  receipts.emit({ id: "r" });
});

export async function clients(client: Client, server: TestServer): Promise<void> {
  const run = await client.start(checkout, { cents: 1 }, { id: "order-1" });
  is<Date>()(await run.output(), true);
  is<string>()(await run.call(add, 1), true);
  is<number | undefined>()(await run.get(total), true);
  is<{ id: string; at: Date }[]>()(await run.stream(receipts).collect(), true);
  is<string[]>()(await run.stream(new Stream<string>()).collect(), true);
  is<unknown[]>()(await run.stream().collect(), true);
  await run.send(notes, "1");
  // @ts-expect-error the schema takes text
  await run.send(notes, 1);
  // @ts-expect-error the input is missing
  await client.start(checkout);
  // @ts-expect-error the handler takes a number
  await run.call(add, "1");

  await server.mock(charge, ({ copies }) => ({ id: copies.toFixed(), at: "2030-01-01" }));
  // @ts-expect-error a mock returns what the step does
  await server.mock(charge, () => 1);
}

// Without schemas, types come from the function, from type arguments, or from the variable.
const annotated = step("annotated", (cents: number) => cents.toFixed());
const explicit = step<number, string>("explicit", { retries: 1 }, (cents) => cents.toFixed());
const decoded = step("decoded", { input: (value: string) => BigInt(value) }, (cents) => cents);
const nested = Object.freeze({ inner: step("nested", (cents: number) => cents.toFixed()) });
is<Step<number, string>>()(annotated, true);
is<Step<number, string>>()(explicit, true);
is<Step<bigint, bigint>>()(decoded, true);
is<Step<number, string>>()(nested.inner, true);
export const declared: Step<number, string> = step("declared", (cents) => cents.toFixed());
export const flow: Workflow<number, string> = workflow("flow", (cents) => cents.toFixed());
export const get: Handler<number, string> = flow.query("get", (cents) => cents.toFixed());
export const typed: Channel<number> = new Channel("typed");
export const widened: Channel = typed;

export function generic<I, O>(name: string, body: (input: I) => Promise<O>): Step<I, O> {
  return step(name, { retries: 1 }, body);
}
