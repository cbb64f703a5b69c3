// Graph workflows: human and machine tasks, joined by declared edges.
//
// The tasks share one object, the attribute `data`, which begins as the run's input and ends as its output. Each task
// reads it as a type of its own choosing, and what the task changed is merged into it.

import * as host from "#platform/durable";

import type { Answer } from "./ask.ts";
import { Attribute } from "./attribute.ts";
import { Channel } from "./channel.ts";
import { complete, deadEnd, type Decision, goToAll } from "./decision.ts";
import { decode, invalid } from "./failure.ts";
import { getTree, type LayerOptions, outputOf, passTree, setTree } from "./layer.ts";
import { lock } from "./lock.ts";
import { type Change, lastMerge, merge } from "./merge/task.ts";
import { at, dump, isFields, type Tree, treeOf } from "./merge/tree.ts";
import { type Definition, split, steps } from "./runtime/registry.ts";
import { calledStep, type Step } from "./step.ts";
import { type Duration, sleep, sleepUntil, type Time } from "./time.ts";
import type { Sent, Validator } from "./validator.ts";
import { type Workflow, workflow } from "./workflow.ts";

/** A graph's data, as a function gets it that gives no type of its own. */
export type GraphData = Record<string, unknown>;

interface Work {
  /** The data as the task sees it. */
  view(data: Tree): Tree;
  /** Starts the work. */
  start(data: Tree): { seen: Tree; result: PromiseLike<Tree> };
}

interface Plan {
  name: string;
  kind: "machine" | "human" | "gateway";
  edges: readonly string[];
  work?: Work;
  joins?: boolean;
  channel?: Channel;
  lock?: string;
  delay?: () => Promise<void>;
  choose?: () => string | Iterable<string> | null | undefined;
}

const planKey = Symbol("plan");
const changes = new Attribute<Change[]>("changes to data");

/** A node of the graph, and a state of the workflow. Make one with `machine`, `human`, `wait`, `split` or `join`. */
export class Task {
  readonly [planKey]: Plan;

  private constructor(plan: Plan) {
    this[planKey] = plan;
  }

  /** Runs a step. If that fails, the run fails with it, and `reprise resume` tries it again. */
  static machine<I>(name: string, step: Step<I, unknown, never, unknown>): Task {
    const view = (data: Tree) => {
      const called = step[calledStep]?.name ?? "";
      return seenAs(data, read(data, steps.has(called) ? steps.get(called).validators.input : undefined));
    };
    const start = (data: Tree) => ({ seen: view(data), result: step(dump(data) as I).then(treeOf) });
    return new Task({ name, kind: "machine", edges: [], work: { view, start } });
  }

  /** Asks a person, through a function that returns `ask(…)`. */
  static human<D = GraphData>(
    name: string,
    ...definition: Definition<{ input?: Validator<D> }, (data: D) => PromiseLike<Answer<unknown>>>
  ): Task {
    const [{ input }, question] = split(name, definition);
    const view = (data: Tree) => seenAs(data, read(data, input));
    const start = (data: Tree) => {
      const given = read(data, input);
      return { seen: seenAs(data, given), result: question(given).then(({ answer }) => treeOf(answer)) };
    };
    return new Task({ name, kind: "human", edges: [], work: { view, start } });
  }

  /** A gateway that waits for a message on the channel of its own name, which it declares. */
  static wait(name: string): Task {
    const work = { view: () => null, start: () => ({ seen: null, result: outputOf(host.receive(name)) }) };
    return new Task({ name, kind: "gateway", edges: [], work, channel: new Channel(name) });
  }

  /** A gateway that only follows its edges. */
  static split(name: string): Task {
    return new Task({ name, kind: "gateway", edges: [] });
  }

  /** A gateway that goes on once every edge into it has been followed. */
  static join(name: string): Task {
    return new Task({ name, kind: "gateway", edges: [], joins: true });
  }

  /** Declares the edges out of this task. It follows them all, in parallel, unless it has a `pick`. */
  to(...edges: string[]): Task {
    return this.#with({ edges });
  }

  /** Chooses one, several or none of the declared edges, once the task's result has been merged. */
  pick<D = GraphData>(choose: (data: D) => string | Iterable<string> | null | undefined): Task {
    return this.#with({ choose: () => choose(read<D>(currentData())) });
  }

  /** Holds one of the run's locks while the task reads the data, works and merges its result. */
  underLock(name: string): Task {
    return this.#with({ lock: name });
  }

  /** Delays the task by a duration. */
  after(delay: Duration): Task {
    return this.#with({ delay: () => sleep(delay) });
  }

  /** Delays the task to a time that the data gives. */
  at<D = GraphData>(time: (data: D) => Time): Task {
    return this.#with({ delay: () => sleepUntil(time(read<D>(currentData()))) });
  }

  #with(more: Partial<Plan>): Task {
    return new Task({ ...this[planKey], ...more });
  }
}

/** Declares a workflow from a function that lists its tasks. A run begins at the first. */
export function graph<I = object, O = GraphData, Given = never>(
  name: string,
  ...definition: Definition<LayerOptions<I, Given>, () => readonly Task[]>
): Workflow<Sent<I, Given>, O> {
  const [options, layOut] = split(name, definition);
  const tasks = layOut().map((task) => task[planKey]);
  const first = tasks.slice(0, 1).map((task) => task.name);
  // The graph may list a task's channel itself, with a validator.
  const listed = options.channels ?? [];
  const awaited = tasks.flatMap(({ channel }) => channel ?? []);
  const channels = [...listed, ...awaited.filter((channel) => listed.every((other) => other.name !== channel.name))];

  const declared = workflow<I, O, Given>(name, { kind: "gateway", next: first, ...options, channels }, (data) => {
    setTree("data", data as Tree);
    return follow(name, first) as Decision<O>;
  });
  passTree(name, name, runInput);
  for (const task of tasks) {
    const sources = tasks.filter(({ edges }) => edges.includes(task.name)).map((source) => source.name);
    const drawn = { kind: task.kind, next: [...task.edges] };
    declared.state(task.name, drawn, (from: string) => runTask(task, from, sources));
    passTree(name, task.name, sourceOf);
  }
  return declared;
}

function runInput(input: Tree): Tree {
  if (input !== null && !isFields(input)) throw invalid("the input of a graph must be an object");
  return input ?? new Map();
}

function sourceOf(arrival: Tree): string {
  const from = at(arrival, "from");
  if (typeof from !== "string") throw invalid('the input of a graph\'s task must be `{"from": STATE}`');
  return from;
}

async function runTask(task: Plan, from: string, sources: string[]): Promise<Decision<unknown>> {
  if (task.joins && !(await join(task.name, from, sources))) return deadEnd();
  await task.delay?.();
  // The end of the state releases the lock.
  if (task.lock !== undefined) await lock(task.lock);
  if (task.work) await workAndMerge(task.name, task.work);
  return follow(task.name, chosenEdges(task));
}

/** True for the first thread of each round, once a thread has come by every edge. The others end here. */
async function join(name: string, from: string, sources: string[]): Promise<boolean> {
  const edge = (source: string) => new Channel<null>(`${source} -> ${name}`);
  const counter = new Attribute<Record<string, number>>(`arrivals at ${name}`);
  const arrivals = new Map(Object.entries(counter.get() ?? {}));
  const count = (arrivals.get(from) ?? 0) + 1;
  arrivals.delete(from);
  counter.set({ ...Object.fromEntries(arrivals), [from]: count });
  edge(from).send(null);
  if ([...arrivals.values()].some((others) => others >= count)) return false;
  await Promise.all(sources.map((source) => edge(source).receive()));
  return true;
}

async function workAndMerge(task: string, work: Work): Promise<void> {
  const data = currentData();
  const last = lastMerge(changes.get() ?? []);
  const { seen, result } = work.start(data);
  const returned = await result;
  if (returned === null) return;
  const reading = { task, data, seen, lastMerge: last, view: (other: Tree) => work.view(other) };
  const [merged, made] = merge(reading, returned, currentData(), changes.get() ?? []);
  setTree("data", merged);
  changes.set(made);
}

function currentData(): Tree {
  return getTree("data") ?? new Map();
}

function read<D>(data: Tree, validator?: Validator<D>): D {
  return decode(dump(data).text, validator, 'the attribute "data"');
}

/** A validator may give what JSON cannot hold, such as a `Map`. The task then counts as seeing all of the data. */
function seenAs(data: Tree, given: unknown): Tree {
  try {
    return treeOf(given);
  } catch {
    return data;
  }
}

function chosenEdges({ name, edges, choose }: Plan): string[] {
  const picked = choose ? (choose() ?? []) : edges;
  const chosen = typeof picked === "string" ? [picked] : [...picked];
  for (const edge of chosen) {
    if (!edges.includes(edge)) throw invalid(`\`${name}\` picked \`${edge}\`; declare that edge in \`to\``);
  }
  return chosen;
}

function follow(from: string, edges: string[]): Decision<unknown> {
  if (edges.length === 0) return complete(dump(currentData()));
  return goToAll(...edges.map((edge): [string, unknown] => [edge, { from }]));
}
