// Pipelines: lists of callbacks that change an object, and may halt it for a person. Each callback is a state.

import * as host from "#platform/durable";

import { complete, type Decision, goTo } from "../decision.ts";
import { invalid } from "../failure.ts";
import { type LayerOptions, outputOf, passTree, setTree } from "../layer.ts";
import { at, dump, type Fields, fieldsOf, isFields, type Tree, treeOf } from "../merge/tree.ts";
import { type Definition, split } from "../runtime/registry.ts";
import type { Sent } from "../validator.ts";
import { type Workflow, workflow } from "../workflow.ts";
import { type Call, Layout } from "./layout.ts";
import type { ExtraData, Stage } from "./stages.ts";

export interface PipelineOutput<D = unknown> {
  data: D;
  extra_data: ExtraData;
}

/** The input of a callback's state. */
interface Progress {
  object: Fields;
  /** The states that ran before, the latest last. Each is listed once, so a loop does not make it grow. */
  trail: string[];
}

const PARTS = ["data", "extra_data"];

const CONTINUE_FORM = {
  type: "object",
  properties: {
    from: { type: "string", enum: ["next", "same", "previous", "restart"], default: "next" },
    data: {},
    extra_data: { type: "object" },
  },
  additionalProperties: false,
};

/** Declares a workflow from a function that lists its stages. Its input and output are `{"data", "extra_data"}`. */
export function pipeline<I = unknown, D = unknown, Given = never>(
  name: string,
  ...definition: Definition<LayerOptions<I, Given>, () => Stage>
): Workflow<Sent<I, Given>, PipelineOutput<D>> {
  const [options, layOut] = split(name, definition);
  const layout = new Layout(name, layOut());
  const drawn = { kind: "gateway", next: layout.edges(0) } as const;
  const declared = workflow<I, PipelineOutput<D>, Given>(name, { ...drawn, ...options }, (input) => {
    const object = input as Fields;
    publish(object);
    return advance(layout, 0, { object, trail: [] }) as Decision<PipelineOutput<D>>;
  });
  passTree(name, name, runInput);
  for (const [state, call] of layout.calls) {
    const next = layout.edges(call.after);
    declared.state(state, { next }, (progress: Progress) => runCallback(layout, state, call, progress));
    passTree(name, state, progressOf);
  }
  return declared;
}

function runInput(input: Tree): Fields {
  if (!isFields(input)) return fieldsOf({ data: input, extra_data: new Map() });
  const extraData = input.get("extra_data") ?? new Map<string, Tree>();
  if ([...input.keys()].some((key) => !PARTS.includes(key)) || !isFields(extraData)) {
    throw invalid('a pipeline takes `{"data": …, "extra_data": {…}}`; put the item under `data`');
  }
  return fieldsOf({ data: input.get("data") ?? null, extra_data: extraData });
}

function progressOf(input: Tree): Progress {
  const object = at(input, "object");
  const trail = at(input, "trail") ?? [];
  if (!isFields(object) || !Array.isArray(trail) || !trail.every((state) => typeof state === "string")) {
    throw invalid('the input of a callback\'s state must be `{"object": {"data": …, "extra_data": {…}}}`');
  }
  return { object: runInput(object), trail };
}

async function runCallback(layout: Layout, state: string, call: Call, progress: Progress): Promise<Decision<unknown>> {
  const input = dump(fieldsOf({ object: progress.object, arguments: call.arguments }));
  const result = await outputOf(host.step(call.step, input.text, "{}"));
  const object: Fields = new Map(PARTS.map((key) => [key, at(result, key) ?? null]));
  publish(object);
  const { trail } = progress;
  switch (await haltIfAsked(object, result)) {
    case "same":
      return enter(state, { object, trail });
    case "previous":
      return enter(trail.at(-1) ?? state, { object, trail: trail.slice(0, -1) });
    case "restart":
      return advance(layout, 0, { object, trail: [] });
    default:
      return advance(layout, call.after, { object, trail: [...trail.filter((earlier) => earlier !== state), state] });
  }
}

/** Lets a person change the object, and gives their choice of where to go on. */
async function haltIfAsked(object: Fields, result: Tree): Promise<Tree | undefined> {
  const message = at(result, "halt");
  if (message === undefined) return undefined;
  const action = at(result, "action");
  const options = dump(fieldsOf({ message, data: object, form: treeOf(CONTINUE_FORM) }));
  const answer = at(await outputOf(host.ask(typeof action === "string" ? action : "continue", options.text)), "answer");
  for (const key of PARTS) {
    const value = at(answer, key);
    if (value !== undefined) object.set(key, value);
  }
  publish(object);
  return at(answer, "from");
}

function publish(object: Fields): void {
  for (const [key, value] of object) setTree(key, value);
}

function advance(layout: Layout, position: number, progress: Progress): Decision<unknown> {
  const state = layout.next(position, progress.object);
  return state === undefined ? complete(dump(progress.object)) : enter(state, progress);
}

function enter(state: string, { object, trail }: Progress): Decision {
  return goTo(state, dump(fieldsOf({ object, trail })));
}
