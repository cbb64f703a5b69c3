// The functions that the host calls.

import type * as wit from "reprise:workflow/types@1.0.0";

import { decide } from "../decision.ts";
import { abandonRequests, installFetch } from "../effects/fetch.ts";
import { messageOf, toWit } from "../failure.ts";
import { stringify } from "../json.ts";
import { installCombinators } from "./combinators.ts";
import { execute } from "./executor.ts";
import { type Entry, manifest, steps, workflows } from "./registry.ts";
import { clearTimers, installTimers, orTimerError } from "./timers.ts";

installCombinators();
installTimers();
installFetch();

export function describe(): string {
  return stringify(manifest());
}

export function checkInput(workflow: string, entry: string, input: string): wit.Result<undefined, string> {
  try {
    const { states, handlers } = workflows.get(workflow);
    (handlers.has(entry) ? handlers : states).get(entry).decode(input);
    return { tag: "ok", val: undefined };
  } catch (error) {
    return { tag: "err", val: messageOf(error) };
  }
}

export async function runState(workflow: string, state: string, input: string): Promise<wit.Result<wit.Decision>> {
  try {
    return { tag: "ok", val: decide(await execute(() => run(workflows.get(workflow).states.get(state), input))) };
  } catch (error) {
    return { tag: "err", val: toWit(error) };
  }
}

export async function runHandler(workflow: string, handler: string, input: string): Promise<wit.Result<string>> {
  try {
    const reply = await execute(() => run(workflows.get(workflow).handlers.get(handler), input));
    return { tag: "ok", val: stringify(reply) };
  } catch (error) {
    return { tag: "err", val: toWit(error) };
  }
}

export async function runStep(name: string, input: string): Promise<wit.Result<string>> {
  try {
    const output = run(steps.get(name), input);
    return { tag: "ok", val: stringify(isThenable(output) ? await orTimerError(output) : output) };
  } catch (error) {
    return { tag: "err", val: toWit(error) };
  } finally {
    clearTimers();
    abandonRequests();
  }
}

function run({ run, decode }: Entry, input: string): unknown {
  return run(decode(input) as never);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}
