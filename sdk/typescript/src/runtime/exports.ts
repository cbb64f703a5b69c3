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
import { warmUp } from "./warm.ts";

installCombinators();
installTimers();
installFetch();
warmUp();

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

export function runState(workflow: string, state: string, input: string): Promise<wit.Result<wit.Decision>> {
  return execute(() => run(workflows.get(workflow).states.get(state), input), decide);
}

export function runHandler(workflow: string, handler: string, input: string): Promise<wit.Result<string>> {
  return execute(() => run(workflows.get(workflow).handlers.get(handler), input), stringify);
}

// Not an async function: the engine records a stack trace for each promise, which costs more than a small step does.
export function runStep(name: string, input: string): wit.Result<string> | Promise<wit.Result<string>> {
  try {
    const output = run(steps.get(name), input);
    return isThenable(output) ? orTimerError(output).then(stepReturned).catch(stepThrew) : stepReturned(output);
  } catch (error) {
    return stepThrew(error);
  }
}

function stepReturned(output: unknown): wit.Result<string> {
  return endStep({ tag: "ok", val: stringify(output) });
}

function stepThrew(error: unknown): wit.Result<string> {
  return endStep({ tag: "err", val: toWit(error) });
}

function endStep(outcome: wit.Result<string>): wit.Result<string> {
  clearTimers();
  abandonRequests();
  return outcome;
}

function run({ run, decode }: Entry, input: string): unknown {
  return run(decode(input) as never);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}
