// What graphs and pipelines share. They pass the user's data on as trees, so that no number in it is rounded.

import * as host from "#platform/durable";

import { dump, load, type Tree } from "./merge/tree.ts";
import { watch } from "./runtime/executor.ts";
import { type Entry, workflows } from "./runtime/registry.ts";
import type { Validator } from "./validator.ts";
import type { WorkflowOptions } from "./workflow.ts";

/** The options of a graph or pipeline, which are those of any workflow's first state. */
export type LayerOptions<I, Given = I> = Pick<
  WorkflowOptions<I, unknown, Given>,
  "description" | "form" | "search" | "channels" | "recover"
> & {
  /** Checks the input. The run still works on all of it, as it was sent. */
  input?: Validator<I, Given>;
};

/** Makes a state get its input as a tree, once its validator has accepted it. `read` may refuse it too. */
export function passTree(workflow: string, state: string, read: (input: Tree) => unknown): void {
  const entry: Entry = workflows.get(workflow).states.get(state);
  const check = entry.decode;
  entry.decode = (text) => {
    check(text);
    return read(load(text));
  };
}

export function getTree(key: string): Tree | undefined {
  const text = host.get(key);
  return text === undefined ? undefined : load(text);
}

export function setTree(key: string, value: Tree): void {
  host.set(key, dump(value).text);
}

/** Waits for an operation that has started. */
export async function outputOf(operation: bigint): Promise<Tree> {
  return load(await new Promise<string>((resolve, reject) => watch(operation, { resolve, reject })));
}
