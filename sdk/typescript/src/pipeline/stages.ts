// What a pipeline is made of.

import { decode, invalid } from "../failure.ts";
import { parse, type Verbatim } from "../json.ts";
import { keep } from "../merge/keep.ts";
import { at, dump, type Fields, fieldsOf, load, type Tree, treeOf } from "../merge/tree.ts";
import { type Definition, split, steps } from "../runtime/registry.ts";
import { step, type StepOptions } from "../step.ts";
import { assertValidator, type Validator } from "../validator.ts";

export type ExtraData = Record<string, unknown>;

/** What each callback gets and changes. Each may read `data` and `extraData` as types of its own choosing. */
export interface PipelineObject<D = unknown, E = ExtraData> {
  data: D;
  /** What callbacks note about it. It begins as an empty object. */
  extraData: E;
  /** Halts for a person once this callback has returned. The ask has the name `action`, by default `continue`. */
  halt(message: string, options?: { action?: string }): void;
}

/** It runs in workflow code, so it must have no side effects. */
export type Condition<D, E> = (object: Readonly<Omit<PipelineObject<D, E>, "halt">>) => boolean;

export type Test = (object: Tree) => boolean;

export type Shape =
  | { kind: "call"; step: string; arguments: Tree }
  | { kind: "if"; test: Test; ifTrue: Stage; ifFalse: Stage }
  | { kind: "while"; test: Test; body: Stage };

/** The key of a member that only the SDK uses. */
export const shapeKey = Symbol("shape");

/** A callback with its argument, a branch, a loop or a list of stages. */
export type Stage = { readonly [shapeKey]: Shape } | readonly Stage[];

/** Calling it gives a stage, which runs the callback with this argument. */
export type Callback<A> = (argument: A) => Stage;

export interface CallbackOptions<D, E> extends StepOptions {
  /** Checks `data`. Fields that it leaves out are kept. */
  data?: Validator<D>;
  /** The same for `extraData`. */
  extraData?: Validator<E>;
  /** Whether the callback runs in Node.js. The default is true if package.json asks for native steps. */
  native?: boolean;
}

/** Declares a callback. It runs as a step, so it may have side effects, and it takes a step's options. */
export function callback<D = unknown, A = void, E = ExtraData>(
  name: string,
  ...definition: Definition<CallbackOptions<D, E>, (object: PipelineObject<D, E>, argument: A) => unknown>
): Callback<A> {
  const [{ data, extraData, ...options }, body] = split(name, definition);
  assertValidator(data, `the \`data\` of "${name}"`);
  assertValidator(extraData, `the \`extraData\` of "${name}"`);

  async function run(input: Tree): Promise<Verbatim> {
    const original = at(input, "object") ?? null;
    let halt: Record<string, Tree> = {};
    const object: PipelineObject<D, E> = {
      data: decode(dump(at(original, "data") ?? null).text, data, "`data`"),
      extraData: decode(dump(at(original, "extra_data") ?? null).text, extraData, "`extraData`"),
      halt(message, { action = "continue" } = {}) {
        halt = action === "continue" ? { halt: message } : { halt: message, action };
      },
    };
    const written = () => treeOf({ data: object.data ?? null, extra_data: object.extraData ?? {} });
    const seen = written();
    await body(object, parse(dump(at(input, "arguments") ?? null).text) as A);
    return dump(new Map([...(keep(name, original, seen, written()) as Fields), ...fieldsOf(halt)]));
  }

  step(name, options, run);
  Object.assign(steps.get(name), { decode: load, body });
  return (argument) => ({ [shapeKey]: { kind: "call", step: name, arguments: treeOf(argument) } });
}

/** Runs `then` if the condition holds. */
export function when<D = unknown, E = ExtraData>(condition: Condition<D, E>, then: Stage): Stage {
  return ifElse(condition, then, []);
}

/** Runs `then` if the condition holds, and `otherwise` if not. */
export function ifElse<D = unknown, E = ExtraData>(condition: Condition<D, E>, then: Stage, otherwise: Stage): Stage {
  return { [shapeKey]: { kind: "if", test: testOf(condition), ifTrue: then, ifFalse: otherwise } };
}

/** Runs `body` for as long as the condition holds. */
export function repeatWhile<D = unknown, E = ExtraData>(condition: Condition<D, E>, body: Stage): Stage {
  return { [shapeKey]: { kind: "while", test: testOf(condition), body } };
}

function testOf<D, E>(condition: Condition<D, E>): Test {
  return (object) => {
    const { data, extra_data: extraData } = parse(dump(object).text) as { data: D; extra_data: E };
    const holds: unknown = condition({ data, extraData });
    if (holds instanceof Promise) throw invalid("a condition may not be async; do the work in a callback");
    return Boolean(holds);
  };
}
