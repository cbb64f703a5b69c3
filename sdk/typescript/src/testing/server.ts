// What a test does with its server.

import type { BeforeWait } from "../client/api.ts";
import { beforeWait, Client } from "../client/client.ts";
import { parse } from "../json.ts";
import { outcomeOf } from "../native/outcome.ts";
import { attempts } from "../platform/node/context.ts";
import { steps } from "../runtime/registry.ts";
import { type Body, calledStep, type Step } from "../step.ts";
import type { Duration, Time } from "../time.ts";
import { type MockCall, ServerProcess } from "./process.ts";

export interface TestServerOptions {
  /** A project's folder, which is built first, or a component. The default is the working folder. */
  project?: string;
  /** Whether native steps without a mock really run. By default they fail. */
  native?: boolean;
  /** Variables for native steps, beside the test's own. */
  env?: Record<string, string>;
  /** When the clock begins. */
  startAt?: Time;
  /** Further components to deploy. */
  with?: string[];
}

/** The real engine, with a store in memory and a clock that moves only when a test waits. Start one for each test. */
export class TestServer {
  /** Of its HTTP API. */
  readonly url: string;
  /** Waiting for a run through this client skips time. */
  readonly client: Client;
  readonly #process: ServerProcess;
  readonly #mocks: Map<string, Body<never, unknown>>;

  private constructor(url: string, process: ServerProcess, mocks: Map<string, Body<never, unknown>>) {
    this.url = url;
    this.#process = process;
    this.#mocks = mocks;
    const play: BeforeWait = (run, until) =>
      until === "idle" ? process.request("advance", { by: 0 }) : process.request("play", { run, until });
    this.client = new Client({ server: url, token: "", namespace: "default", retryFor: 0, [beforeWait]: play });
  }

  static async start(options: TestServerOptions = {}): Promise<TestServer> {
    const mocks = new Map<string, Body<never, unknown>>();
    const process = new ServerProcess(argumentsFor(options), options.env ?? {}, (call) => {
      void runMock(call, mocks).then((outcome) => process.send({ type: "done", id: call.id, ...outcome }));
    });
    return new TestServer(await process.ready, process, mocks);
  }

  /** The server's clock, as of the last wait. */
  get now(): Date {
    return this.#process.now;
  }

  /**
   * Runs a function in place of a step. It may throw, and use `stepInfo`. What it emits goes nowhere. A name may also be
   * that of one call.
   */
  mock<I, R>(step: Step<never, unknown, I, R>, body: NoInfer<Body<I, R>>): Promise<void>;
  mock<I>(name: string, body: Body<I, unknown>): Promise<void>;
  async mock(step: Step<never, unknown, never, unknown> | string, body: Body<never, unknown>): Promise<void> {
    const name = typeof step === "string" ? step : (step as typeof step | undefined)?.[calledStep]?.name;
    if (name === undefined || typeof body !== "function")
      throw new TypeError("`mock` takes a step or its name, then a function");
    this.#mocks.set(name, body);
    await this.#process.request("mock", { step: name });
  }

  /** Moves the clock, and lets each timer on the way fire. With 0, it only waits until no run has work to do. */
  advance(by: Duration): Promise<void> {
    return this.#process.request("advance", { by });
  }

  close(): Promise<void> {
    return this.#process.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function argumentsFor({ project = ".", native, startAt, with: others = [] }: TestServerOptions): string[] {
  const all = others.map((file) => `--with=${file}`);
  if (native) all.push("--native");
  if (startAt) all.push(`--start-at=${startAt instanceof Date ? startAt.toISOString() : startAt}`);
  return [...all, "--", project];
}

function runMock({ step, input, info, mock }: MockCall, mocks: Map<string, Body<never, unknown>>) {
  const context = { info, signal: new AbortController().signal, heartbeat: () => false, emit: () => {} };
  return attempts.run(context, outcomeOf, () => {
    // A mock gets what the step's own function would, if the test has imported the step.
    const decoded = steps.has(step) ? steps.get(step).decode(input) : parse(input);
    return mocks.get(mock)?.(decoded as never);
  });
}
