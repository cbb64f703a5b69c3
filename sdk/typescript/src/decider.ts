// Workflows as one function that is called on each event, looks at what has happened, and says what to do next.

import type { Channel } from "./channel.ts";
import type { Starter } from "./child.ts";
import { type Decision, complete } from "./decision.ts";
import { Failure, invalid } from "./failure.ts";
import type { Pending } from "./pending.ts";
import type { Taking } from "./runtime/claim.ts";
import { isRunCancel } from "./runtime/executor.ts";
import { type Definition, split } from "./runtime/registry.ts";
import type { Step } from "./step.ts";
import { type Duration, sleep } from "./time.ts";
import type { Sent, Validator } from "./validator.ts";
import { type Workflow, workflow, type WorkflowOptions } from "./workflow.ts";

interface Task {
  operation: Pending<unknown>;
  /** Set when its event is given to the decider, so that each call sees just one new fact. */
  outcome?: PromiseSettledResult<unknown>;
  /** Set if the task listens. It then stays open, and `operation` is its latest receive. */
  channel?: Channel<unknown, never>;
}

/** What a decider knows and can do. Steps, timers and children are *tasks*, each under a name that you choose. */
export interface Decider<I, O> {
  /** The run's input. */
  readonly input: I;
  /** The task whose end this call is for, or the channel whose message it is for. The first call has none. */
  readonly event: string | undefined;
  readonly justStarted: boolean;

  /** Whether the task has been scheduled, whatever became of it. */
  scheduled(task: string): boolean;
  /** Whether it succeeded or, for a timer, fired. */
  completed(task: string): boolean;
  /** Whether it failed permanently, after its retries. A timeout is a failure too. */
  failed(task: string): boolean;
  timedOut(task: string): boolean;
  /** The output of a task that has completed. For one that has failed, it throws the failure. */
  result(task: string): unknown;
  failure(task: string): Failure | undefined;

  /** Whether this call is for a message on the channel. */
  received(channel: Channel<unknown, never>): boolean;
  /** The latest message that was heard on the channel. */
  message<T>(channel: Channel<T, never>): T;

  /** Schedules a step. A name may be used again once its task has ended. */
  schedule<A>(task: string, step: Step<A, unknown, never, unknown>, input: A): void;
  startTimer(task: string, duration: Duration): void;
  startChild<A>(task: string, workflow: Starter<A, unknown>, input: A): void;
  /** Makes each message on the channel an event, in order. This is a task with the channel's name, which stays open. */
  listen(channel: Channel<unknown, never>): void;
  /** Stops a step or timer, or the wait for a child or for messages, and forgets the task. */
  cancel(task: string): void;

  /** Says that the run cannot go on without these tasks, and fails it if one of them can never complete. */
  waitFor(...tasks: string[]): void;
  /** The run succeeds once this call has returned. */
  stop(output: O): void;
  /** Fails the run at once. */
  fail(message: string, details?: unknown): never;
}

type DeciderOptions<I, O, Given> = Omit<WorkflowOptions<I, O, Given>, "output"> & { output?: Validator<O> };

/** Declares a workflow that calls `decide` when it starts, and again for each task that ends and each message. */
export function decider<I = void, O = void, Given = never>(
  name: string,
  ...definition: Definition<DeciderOptions<I, O, Given>, (run: Decider<I, O>) => void>
): Workflow<Sent<I, Given>, O> {
  const [options, decide] = split(name, definition);
  return workflow<I, O, Given>(name, options as WorkflowOptions<I, O, Given>, (input) =>
    new Board<I, O>(input).run(decide),
  );
}

class Board<I, O> implements Decider<I, O> {
  readonly input: I;
  event: string | undefined;
  readonly #tasks = new Map<string, Task>();
  readonly #open = new Set<Task>();
  /** Ends that the decider has not been told of. A set keeps their order, and gives up its first in constant time. */
  readonly #ends = new Set<{ name: string; task: Task; outcome: PromiseSettledResult<unknown> }>();
  /** The listening task whose message the latest call was for. */
  #heard: Task | undefined;
  #onEnd: (() => void) | undefined;
  #decision: Decision<O> | undefined;

  constructor(input: I) {
    this.input = input;
  }

  async run(decide: (run: Decider<I, O>) => unknown): Promise<Decision<O>> {
    for (;;) {
      if (decide(this) instanceof Promise) throw invalid("a decider may not be async; schedule a task instead");
      if (this.#decision) return this.#decision;
      if (this.#open.size === 0) throw this.#stuck();
      await this.#nextEvent();
    }
  }

  get justStarted(): boolean {
    return this.event === undefined;
  }

  scheduled(task: string): boolean {
    return this.#tasks.has(task);
  }

  completed(task: string): boolean {
    return this.#tasks.get(task)?.outcome?.status === "fulfilled";
  }

  failed(task: string): boolean {
    return this.failure(task) !== undefined;
  }

  timedOut(task: string): boolean {
    return this.failure(task)?.isTimeout ?? false;
  }

  result(task: string): unknown {
    const outcome = this.#tasks.get(task)?.outcome;
    if (!outcome) throw invalid(`"${task}" has no result yet; ask whether it has \`completed\` first`);
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value;
  }

  failure(task: string): Failure | undefined {
    const outcome = this.#tasks.get(task)?.outcome;
    return outcome?.status === "rejected" ? (outcome.reason as Failure) : undefined;
  }

  received(channel: Channel<unknown, never>): boolean {
    return this.event === channel.name && this.#heard !== undefined;
  }

  message<T>(channel: Channel<T, never>): T {
    const task = this.#tasks.get(channel.name);
    if (!task?.channel || !task.outcome) {
      throw invalid(`no message has come on "${channel.name}"; \`listen\` to it, and ask whether it is \`received\``);
    }
    return this.result(channel.name) as T;
  }

  schedule<A>(task: string, step: Step<A, unknown, never, unknown>, input: A): void {
    this.#start(task, () => step.with({ name: task })(input));
  }

  startTimer(task: string, duration: Duration): void {
    this.#start(task, () => sleep(duration, { name: task }));
  }

  startChild<A>(task: string, workflow: Starter<A, unknown>, input: A): void {
    this.#start(task, () => workflow(input));
  }

  listen(channel: Channel<unknown, never>): void {
    if (this.#tasks.get(channel.name)?.channel) return;
    this.#start(channel.name, () => channel.receive(), channel);
  }

  cancel(name: string): void {
    const task = this.#tasks.get(name);
    if (!task) return;
    task.operation.cancel();
    this.#open.delete(task);
    this.#tasks.delete(name);
  }

  waitFor(...tasks: string[]): void {
    for (const task of tasks) {
      if (!this.scheduled(task)) throw invalid(`the decider waits for "${task}", which it has not scheduled`);
      const cause = this.failure(task);
      if (cause) throw invalid(`the decider waits for "${task}", which has failed: ${cause.toString()}`, cause);
    }
  }

  stop(output: O): void {
    this.#decision ??= complete(output);
  }

  fail(message: string, details?: unknown): never {
    throw new Failure("error", message, { details });
  }

  #start(name: string, start: () => Pending<unknown>, channel?: Channel<unknown, never>): void {
    const earlier = this.#tasks.get(name);
    if (earlier && this.#open.has(earlier)) {
      throw invalid(`"${name}" is still open; ask whether it is \`scheduled\` first, or use another name`);
    }
    const task: Task = { operation: start() };
    if (channel) task.channel = channel;
    this.#tasks.set(name, task);
    this.#open.add(task);
    this.#watch(name, task);
  }

  #watch(name: string, task: Task): void {
    const end = (outcome: PromiseSettledResult<unknown>) => {
      this.#ends.add({ name, task, outcome });
      this.#onEnd?.();
    };
    // A message is not read before its event, so it goes back to its channel if the decider stops first.
    const finished = task.channel ? (task.operation as Taking<unknown>).attempt : task.operation;
    finished.then(
      (value) => end({ status: "fulfilled", value }),
      (reason: unknown) => end({ status: "rejected", reason }),
    );
  }

  async #nextEvent(): Promise<void> {
    this.#listenAgain();
    for (;;) {
      for (const end of this.#ends) {
        this.#ends.delete(end);
        if (!this.#open.has(end.task)) continue;
        if (end.outcome.status === "rejected" && isRunCancel(end.outcome.reason)) throw end.outcome.reason;
        if (end.task.channel) {
          end.task.outcome = { status: "fulfilled", value: await end.task.operation };
          this.#heard = end.task;
        } else {
          end.task.outcome = end.outcome;
          this.#open.delete(end.task);
        }
        this.event = end.name;
        return;
      }
      await new Promise<void>((resolve) => (this.#onEnd = resolve));
    }
  }

  #listenAgain(): void {
    const task = this.#heard;
    this.#heard = undefined;
    if (!task?.channel || !this.#open.has(task)) return;
    task.operation = task.channel.receive();
    this.#watch(task.channel.name, task);
  }

  #stuck(): Failure {
    const cause = this.event === undefined ? undefined : this.failure(this.event);
    const ending = cause ? `failed (${cause.toString()})` : "completed";
    const when = this.event === undefined ? "at the start" : `after "${this.event}" ${ending}`;
    return invalid(`the decider has no open task ${when}, so it would wait forever; schedule one, stop or fail`, cause);
  }
}
