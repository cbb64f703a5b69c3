// What the conformance suite runs in every language.

import {
  ask,
  Attribute,
  Channel,
  checkStatus,
  deadEnd,
  type Decision,
  env,
  Failure,
  files,
  goTo,
  goToAll,
  lock,
  Run,
  sleep,
  step,
  workflow,
} from "reprise";

import { repeat } from "./echo.ts";

export const inbox = new Channel("in");

export const pause = (milliseconds: number) => new Promise((wake) => setTimeout(wake, milliseconds));

workflow("entropy", async () => {
  const order = [...new Set(Array.from({ length: 20 }, (_, index) => `key${index}`))];
  const drawn = { time: Date.now(), random: Math.random(), uuid: crypto.randomUUID(), order };
  await repeat(drawn);
  await pause(10);
  return { drawn, echoed: await repeat(drawn) };
});

interface Typed {
  big: bigint;
  text: string;
  nothing: null;
  empty: string;
}

function typed({ big, text, nothing, empty }: Record<string, unknown>): Typed {
  if (typeof big !== "bigint" && typeof big !== "number") throw new TypeError("`big` must be an integer");
  if (typeof text !== "string" || typeof empty !== "string") throw new TypeError("`text` and `empty` must be strings");
  if (nothing !== null) throw new TypeError("`nothing` must be null");
  return { big: BigInt(big), text, nothing, empty };
}

const carry = step("carry", { input: typed, output: typed }, (value) => value);

workflow("typed", { input: typed }, carry);

function detonate(): never {
  throw new Error("boom");
}

export const blowUp = step("blow_up", { retries: 0 }, detonate);

workflow("explode", async (where: "state" | "step") => (where === "step" ? await blowUp() : detonate()));

type Source = { file: string } | { url: string };

async function read(source: Source): Promise<string> {
  if ("file" in source) return files.readText(source.file);
  return (await fetch(source.url).then(checkStatus)).text();
}

function variable(name: string): string {
  const value = env(name);
  if (value === undefined) throw new Error(`${name} is not set`);
  return value;
}

workflow("trespass", read);

const reach = step("reach", { retries: 0 }, async (source: Source | { env: string }) => {
  const text = "env" in source ? variable(source.env) : await read(source);
  console.log(text);
  return text;
});

workflow("reach", reach);

const speak = step("speak", () => console.log("inside"));

workflow("chatty", async () => {
  console.log("before");
  await speak();
  await pause(10);
  console.log("after");
});

workflow("race", { channels: [inbox] }, (seconds: number) =>
  Promise.race([inbox.receive(), sleep(seconds).then(() => "timeout")]),
);

workflow("race_then_read", { channels: [inbox] }, async () => {
  const unwanted = inbox.receive();
  await repeat(null);
  unwanted.cancel();
  return inbox.receive();
});

workflow("family", (child: { workflow: string; input: unknown }) => workflow.named(child.workflow)(child.input));

workflow("phone", ({ run, handler, input }: { run: string; handler: string; input: unknown }) =>
  new Run(run).call(handler, input),
);

const compensate = workflow("compensate", async () => {
  try {
    await sleep("1h");
  } catch (error) {
    if (error instanceof Failure && error.isCanceled) await repeat("undone");
    throw error;
  }
});

// After a cancel, it waits for a second child.
workflow("guardian", async () => {
  void compensate.with({ onParentCancel: "cancel_and_wait", retryFinal: false })();
  try {
    await sleep("1h");
  } catch (error) {
    if (error instanceof Failure && error.isCanceled) await compensate();
    throw error;
  }
});

workflow("insist", (run: string) => new Run(run).cancelAgain("enough"));

const n = new Attribute<number>("n");
const done = new Channel<string>("done");

const tour = workflow("tour", { next: ["branch", "gather"], channels: [done] }, (): Decision =>
  goToAll([branch, "left"], [branch, "right"], [gather]),
);

const branch = tour.state("branch", async (side: string) => {
  using _held = await lock("l");
  const before = n.get() ?? 0;
  await repeat(side);
  n.set(before + 1);
  done.send(side);
  return deadEnd();
});

const gather = tour.state("gather", { kind: "human", next: ["stumble"] }, async () => {
  await done.join(2);
  const { answer } = await ask<boolean>("approve", { form: { type: "boolean" } });
  return goTo(stumble, answer);
});

const stumble = tour.state<boolean>("stumble", { recover: "recover" }, detonate);

tour.state("recover", ({ input }: { input: boolean }) => ({ n: n.get(), approved: input }));
