// What the project has declared. It fills as the modules load, which happens at build time.

import { name as componentName } from "reprise:project";

import { invalid } from "../failure.ts";

/** A state, handler or step. */
export interface Entry {
  /** Throws if the input does not fit. */
  decode: (input: string) => unknown;
  run: (input: never) => unknown;
  /** Its part of the manifest. */
  declared: object;
}

export class Table<T> {
  readonly #items = new Map<string, T>();
  readonly #kind: string;

  constructor(kind: string) {
    this.#kind = kind;
  }

  add(name: string, item: T): T {
    if (typeof name !== "string") throw new TypeError(`the first argument of a ${this.#kind} must be its name`);
    if (this.#items.has(name)) throw new Error(`there are two ${this.#kind}s named "${name}"; rename one`);
    this.#items.set(name, item);
    return item;
  }

  has(name: string): boolean {
    return this.#items.has(name);
  }

  get(name: string): T {
    const item = this.#items.get(name);
    if (item === undefined) throw invalid(`this component has no ${this.#kind} "${name}"`);
    return item;
  }

  describe(fields: (item: T) => object): object[] {
    return Array.from(this.#items, ([name, item]) => ({ name, ...fields(item) }));
  }
}

export const steps = new Table<Entry>("step");
export const workflows = new Table<{ declared: object; states: Table<Entry>; handlers: Table<Entry> }>("workflow");

export function manifest(): object {
  const declared = (entry: Entry) => entry.declared;
  return {
    name: componentName,
    workflows: workflows.describe((workflow) => ({
      ...workflow.declared,
      states: workflow.states.describe(declared),
      handlers: workflow.handlers.describe(declared),
    })),
    steps: steps.describe(declared),
  };
}

/** The arguments that follow a name: the options may be left out. */
export type Definition<Options, Body> = [body: Body] | [options: Options, body: Body];

export function split<Options, Body>(name: string, definition: Definition<Options, Body>): [Options, Body] {
  const [options, body] = definition.length === 2 ? definition : [{} as Options, definition[0]];
  if (typeof body !== "function") throw new TypeError(`"${name}" needs a name, then any options, then a function`);
  return [options, body];
}
