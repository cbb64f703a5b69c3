// What the project has declared. It fills as the modules load.

import { mayRedeclare } from "#platform/declarations";

import { decode, invalid } from "../failure.ts";
import { assertValidator, type Validator } from "../validator.ts";

export interface Validators {
  input?: Validator<unknown> | undefined;
  output?: Validator<unknown> | undefined;
}

/** A state, handler or step. */
export interface Entry {
  /** Throws if the input does not fit. */
  decode: (input: string) => unknown;
  run: (input: never) => unknown;
  validators: Validators;
  /** The user's function, if `run` only wraps it. */
  body?: object;
  /** Its part of the manifest. For a step, its options. */
  declared: object;
}

export interface StepEntry extends Entry {
  /** Left out, it is the project's choice. */
  native: boolean | undefined;
}

export interface ChannelEntry {
  validator: Validator<unknown> | undefined;
}

export interface WorkflowEntry {
  declared: object;
  validators: Validators;
  states: Table<Entry>;
  handlers: Table<Entry>;
  channels: Table<ChannelEntry>;
}

export function entry(name: string, run: Entry["run"], validators: Validators, declared: object): Entry {
  assertValidator(validators.input, `the \`input\` of "${name}"`);
  assertValidator(validators.output, `the \`output\` of "${name}"`);
  return { run, decode: (text) => decode(text, validators.input, "the input"), validators, declared };
}

export class Table<T> {
  readonly #items = new Map<string, T>();
  readonly #kind: string;

  constructor(kind: string) {
    this.#kind = kind;
  }

  add(name: string, item: T): T {
    if (typeof name !== "string") throw new TypeError(`the first argument of a ${this.#kind} must be its name`);
    if (this.#items.has(name) && !mayRedeclare) {
      throw new Error(`there are two ${this.#kind}s named "${name}"; rename one`);
    }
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

  entries(): [name: string, item: T][] {
    return [...this.#items];
  }
}

export const steps = new Table<StepEntry>("step");
export const workflows = new Table<WorkflowEntry>("workflow");

/** The arguments that follow a name: the options may be left out. */
export type Definition<Options, Body> = [body: Body] | [options: Options, body: Body];

export function split<Options, Body>(name: string, definition: Definition<Options, Body>): [Options, Body] {
  const [options, body] = definition.length === 2 ? definition : [{} as Options, definition[0]];
  if (typeof body !== "function") throw new TypeError(`"${name}" needs a name, then any options, then a function`);
  return [options, body];
}
