// The functions that the host calls.

import { nativeByDefault, name as projectName } from "reprise:project";
import type * as wit from "reprise:workflow/types@1.0.0";

import { decide } from "../decision.ts";
import { abandonRequests, installFetch } from "../effects/fetch.ts";
import { decode, encodeOutput, invalid, messageOf, nextDelayOf, toWit } from "../failure.ts";
import { parse, stringify } from "../json.ts";
import { installLocaleMethods } from "../locale/install.ts";
import { forgetSignal, info, retryAfter } from "../platform/component/context.ts";
import { installCombinators } from "./combinators.ts";
import { execute } from "./executor.ts";
import { isNative, manifest, schemas } from "./manifest.ts";
import { type Entry, steps, workflows } from "./registry.ts";
import { clearTimers, installTimers, orTimerError } from "./timers.ts";
import { warmUp } from "./warm.ts";

/** For `checkInput`, this and a channel's name stand for that channel. */
const CHANNEL_PREFIX = "channel:";

const project = { name: projectName, nativeByDefault };

installCombinators();
installTimers();
installFetch();
installLocaleMethods();
warmUp();

export function describe(): string {
  const host = parse(info()) as { schemas?: boolean };
  return stringify({ ...manifest(project), schemas: host.schemas === true ? schemas() : undefined });
}

export function checkInput(workflow: string, entry: string, input: string): wit.Result<undefined, string> {
  try {
    const { states, handlers, channels } = workflows.get(workflow);
    const parts = handlers.has(entry) ? handlers : states;
    if (!parts.has(entry) && entry.startsWith(CHANNEL_PREFIX)) {
      decode(input, channels.get(entry.slice(CHANNEL_PREFIX.length)).validator, "the message");
    } else {
      parts.get(entry).decode(input);
    }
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
    const step = steps.get(name);
    if (isNative(step, project)) throw invalid(`"${name}" is a native step, which only \`reprise worker\` can run`);
    const output = run(step, input);
    return isThenable(output) ? orTimerError(output).then(stepReturned).catch(stepThrew) : stepReturned(output);
  } catch (error) {
    return stepThrew(error);
  }
}

function stepReturned(output: unknown): wit.Result<string> {
  return endStep({ tag: "ok", val: encodeOutput(output) });
}

function stepThrew(error: unknown): wit.Result<string> {
  const delay = nextDelayOf(error);
  if (delay !== undefined) retryAfter(delay);
  return endStep({ tag: "err", val: toWit(error) });
}

function endStep(outcome: wit.Result<string>): wit.Result<string> {
  clearTimers();
  abandonRequests();
  forgetSignal();
  return outcome;
}

function run({ run, decode: decodeInput }: Entry, input: string): unknown {
  return run(decodeInput(input) as never);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}
