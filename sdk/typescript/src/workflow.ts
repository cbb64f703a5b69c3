// Declaring workflows, with their states and handlers.

import { Channel } from "./channel.ts";
import { type Starter, starter } from "./child.ts";
import { deadEnd, Decision, nameOfState, type State } from "./decision.ts";
import { type Handler, handler } from "./run.ts";
import { type ChannelEntry, type Definition, entry, split, Table, workflows } from "./runtime/registry.ts";
import type { Body, Decoders, Schemas } from "./step.ts";
import {
  assertValidator,
  formOf,
  isSchema,
  type Schema,
  type Sent,
  type Validator,
  validatorKey,
} from "./validator.ts";

/** How an attribute is indexed. */
export type Search = "keyword" | "keyword_list" | "text" | "integer" | "float" | "boolean" | "time";

export interface StateOptions<I, Given = I> {
  /** Checks the input. A run does not move to a version whose decoder refuses its input. */
  input?: Validator<I, Given>;
  /** The state to enter if this one fails. Its input is a `Failed`. */
  recover?: string;
  /** The states that it may go to. They only shape the drawn graph. */
  next?: string[];
  /** How to draw it. */
  kind?: "machine" | "human" | "gateway";
}

interface FirstStateOptions<I, Given> extends StateOptions<I, Given> {
  description?: string;
  /**
   * A JSON Schema for the input. The console makes a start form from it, and the host validates against it. A schema
   * of zod or the like also serves as `input`.
   */
  form?: Schema<Given, I> | object;
  /** The attributes that are indexed, by key. */
  search?: Record<string, Search>;
  /** The host refuses a message that one of these channels' validators refuses, and warns of any other channel. */
  channels?: readonly Channel<unknown, never>[];
}

export interface WorkflowOptions<I, O, Given = I> extends FirstStateOptions<I, Given>, Decoders<I, O, Given> {}

/** The options as the implementation sees them. */
type AnyOptions = FirstStateOptions<unknown, unknown> & { output?: Validator<unknown> };

type StateBody<I, O> = Body<I, O | Decision<O>>;

interface DeclareHandler {
  <A = void, R = void, Given = never, Returned = R>(
    name: string,
    options: Schemas<A, R, Given, Returned>,
    body: Body<A, NoInfer<Returned>>,
  ): Handler<Sent<A, Given>, R>;
  <A = void, R = void, Given = never>(
    name: string,
    ...definition: Definition<Decoders<A, R, Given>, Body<A, R>>
  ): Handler<Sent<A, Given>, R>;
}

/** Calling it from workflow code starts a child, and `goTo` takes it to begin again. */
export interface Workflow<I, O> extends Starter<I, O>, State<I> {
  /** Declares a further state. */
  state<S = void, Given = never>(
    name: string,
    ...definition: Definition<StateOptions<S, Given>, StateBody<S, unknown>>
  ): State<Sent<S, Given>>;
  /** Declares a handler that may do all that a state does. */
  update: DeclareHandler;
  /** Declares a handler that only reads. */
  query: DeclareHandler;
}

/** Declares a workflow. The function is its first state, and for a plain workflow the only one. */
export function workflow<I = void, O = void, Given = never, Returned = O>(
  name: string,
  options: FirstStateOptions<I, Given> & Schemas<I, O, Given, Returned>,
  body: StateBody<I, NoInfer<Returned>>,
): Workflow<Sent<I, Given>, O>;
export function workflow<I = void, O = void, Given = never>(
  name: string,
  ...definition: Definition<WorkflowOptions<I, O, Given>, StateBody<I, O>>
): Workflow<Sent<I, Given>, O>;
export function workflow(name: string, ...definition: Definition<AnyOptions, Body<never, unknown>>): unknown {
  return declare(name, ...split(name, definition), { actor: false });
}

/** A workflow that lives in another component. */
workflow.named = <I = unknown, O = unknown>(name: string, options: { output?: Validator<O> } = {}): Starter<I, O> =>
  starter(name, {}, options.output);

/** Declares a workflow that stays open for its handlers. The function is a constructor, which updates wait for. */
export function actor<I = void, Given = never>(
  name: string,
  ...definition: [] | Definition<WorkflowOptions<I, unknown, Given>, Body<I, unknown>>
): Workflow<Sent<I, Given>, unknown> {
  const [options, construct] = split(name, definition.length === 0 ? [deadEnd] : definition);
  const begin = async (input: I) => {
    const returned = await construct(input);
    return returned instanceof Decision ? returned : deadEnd();
  };
  return declare(name, options, begin, { actor: true });
}

function declare(
  name: string,
  { description, form, search, channels = [], output, ...first }: AnyOptions,
  body: Body<never, unknown>,
  { actor }: { actor: boolean },
): Workflow<unknown, unknown> {
  const firstInput = first.input ?? (isSchema(form) ? form : undefined);
  const { states, handlers } = workflows.add(name, {
    declared: { start: name, description, form: formOf(form), search, actor },
    validators: { input: firstInput, output },
    states: new Table("state"),
    handlers: new Table("handler"),
    channels: channelTable(name, channels),
  });

  function state(stateName: string, ...definition: Definition<AnyOptions, Body<never, unknown>>): State<unknown> {
    const [{ input, ...declared }, run] = split(stateName, definition);
    states.add(stateName, entry(stateName, run, { input }, declared));
    return { [nameOfState]: stateName };
  }

  function handlerOf(kind: "update" | "query") {
    return (handlerName: string, ...definition: Definition<AnyOptions, Body<never, unknown>>) => {
      const [{ input, output, ...unknown }, run] = split(handlerName, definition);
      // The host refuses what it does not know, and names the nearest thing that it does.
      handlers.add(handlerName, entry(handlerName, run, { input, output }, { ...unknown, kind }));
      return handler(handlerName, output);
    };
  }

  const members = { state, update: handlerOf("update"), query: handlerOf("query") };
  return Object.assign(starter(name, {}, output), state(name, { ...first, input: firstInput }, body), members);
}

function channelTable(workflowName: string, channels: readonly unknown[]): Table<ChannelEntry> {
  const table = new Table<ChannelEntry>("channel");
  for (const channel of channels) {
    if (!(channel instanceof Channel)) {
      throw new TypeError(`the \`channels\` of "${workflowName}" must be channels, such as \`new Channel("votes")\``);
    }
    assertValidator(channel[validatorKey], `the validator of the channel "${channel.name}"`);
    table.add(channel.name, { validator: channel[validatorKey] });
  }
  return table;
}
