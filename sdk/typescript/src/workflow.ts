// Declaring workflows, with their states and handlers.

import { type Starter, starter } from "./child.ts";
import { deadEnd, Decision, nameOfState, type State } from "./decision.ts";
import { decode } from "./failure.ts";
import type { Decoder } from "./json.ts";
import { type Handler, handler } from "./run.ts";
import { type Definition, type Entry, split, Table, workflows } from "./runtime/registry.ts";
import type { Decoders } from "./step.ts";

/** How an attribute is indexed. */
export type Search = "keyword" | "keyword_list" | "text" | "integer" | "float" | "boolean" | "time";

export interface StateOptions<I> {
  /** Checks the input. A run does not move to a version whose decoder refuses its input. */
  input?: Decoder<I>;
  /** The state to enter if this one fails. Its input is a `Failed`. */
  recover?: string;
  /** The states that it may go to. They only shape the drawn graph. */
  next?: string[];
  /** How to draw it. */
  kind?: "machine" | "human" | "gateway";
}

export interface WorkflowOptions<I, O> extends StateOptions<I>, Decoders<I, O> {
  description?: string;
  /** A JSON Schema for the input. The console makes a start form from it, and the host validates against it. */
  form?: object;
  /** The attributes that are indexed, by key. */
  search?: Record<string, Search>;
}

type Body<I, O> = (input: I) => O | PromiseLike<O>;
type StateBody<I, O> = Body<I, O | Decision<O>>;

/** Calling it from workflow code starts a child, and `goTo` takes it to begin again. */
export interface Workflow<I, O> extends Starter<I, O>, State<I> {
  /** Declares a further state. */
  state<S = void>(name: string, ...definition: Definition<StateOptions<S>, StateBody<S, unknown>>): State<S>;
  /** Declares a handler that may do all that a state does. */
  update<A = void, R = void>(name: string, ...definition: Definition<Decoders<A, R>, Body<A, R>>): Handler<A, R>;
  /** Declares a handler that only reads. */
  query<A = void, R = void>(name: string, ...definition: Definition<Decoders<A, R>, Body<A, R>>): Handler<A, R>;
}

/** Declares a workflow. The function is its first state, and for a plain workflow the only one. */
export function workflow<I = void, O = void>(
  name: string,
  ...definition: Definition<WorkflowOptions<I, O>, StateBody<I, O>>
): Workflow<I, O> {
  return declare(name, ...split(name, definition), { actor: false });
}

/** A workflow that lives in another component. */
workflow.named = <I = unknown, O = unknown>(name: string, options: { output?: Decoder<O> } = {}): Starter<I, O> =>
  starter(name, {}, options.output);

/** Declares a workflow that stays open for its handlers. The function is a constructor, which updates wait for. */
export function actor<I = void>(
  name: string,
  ...definition: [] | Definition<WorkflowOptions<I, unknown>, Body<I, unknown>>
): Workflow<I, unknown> {
  const [options, construct] = split(name, definition.length === 0 ? [deadEnd] : definition);
  const begin = async (input: I) => {
    const returned = await construct(input);
    return returned instanceof Decision ? returned : deadEnd();
  };
  return declare(name, options, begin, { actor: true });
}

function declare<I, O>(
  name: string,
  { description, form, search, output, ...first }: WorkflowOptions<I, O>,
  body: StateBody<I, O>,
  { actor }: { actor: boolean },
): Workflow<I, O> {
  const { states, handlers } = workflows.add(name, {
    declared: { start: name, description, form, search, actor },
    states: new Table("state"),
    handlers: new Table("handler"),
  });

  function state<S>(stateName: string, ...definition: Definition<StateOptions<S>, StateBody<S, unknown>>): State<S> {
    const [{ input, ...declared }, run] = split(stateName, definition);
    states.add(stateName, entry(run, input, declared));
    return { [nameOfState]: stateName };
  }

  function handlerOf(kind: "update" | "query") {
    return <A, R>(handlerName: string, ...definition: Definition<Decoders<A, R>, Body<A, R>>) => {
      const [{ input, output, ...unknown }, run] = split(handlerName, definition);
      // The host refuses what it does not know, and names the nearest thing that it does.
      handlers.add(handlerName, entry(run, input, { ...unknown, kind }));
      return handler<A, R>(handlerName, output);
    };
  }

  const members = { state, update: handlerOf("update"), query: handlerOf("query") };
  return Object.assign(starter<I, O>(name, {}, output), state(name, first, body), members);
}

function entry(run: Entry["run"], input: Decoder<unknown> | undefined, declared: object): Entry {
  return { run, decode: (text) => decode(text, input, "the input"), declared };
}
