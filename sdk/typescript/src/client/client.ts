// Starting and finding runs.

import type { ConnectionOptions } from "../../../../clients/typescript/index.mjs";
import { type ChildOptions, startedWorkflow, type Starter } from "../child.ts";
import type { Input } from "../decision.ts";
import { optionBag } from "../json.ts";
import { type Api, type BeforeWait, connect } from "./api.ts";
import { RunHandle } from "./handle.ts";

export type ClientOptions = ConnectionOptions;

export interface StartOptions extends Omit<ChildOptions, "id" | "onParentClose" | "onParentCancel"> {
  /**
   * Starting the same id with the same input again gives the same run. The default is a new id, or with
   * `debounce` that of the burst's run.
   */
  id?: string;
}

/** The key of an option that only the test helpers use. */
export const beforeWait = Symbol("beforeWait");

/** Each write has an idempotency key, so it takes effect once however often it has to be sent. */
export class Client {
  /** The untyped client, for `list`, `delete` and any other route. */
  readonly api: Api;
  readonly #beforeWait: BeforeWait | undefined;

  constructor(options: ClientOptions & { [beforeWait]?: BeforeWait } = {}) {
    this.api = connect(options);
    this.#beforeWait = options[beforeWait];
  }

  /** Starts a run, and returns once that is durable. */
  async start<I, O>(
    workflow: Starter<I, O>,
    ...[input, options]: [...Input<NoInfer<I>>, options?: StartOptions]
  ): Promise<RunHandle<O>> {
    const definition = definitionOf(workflow);
    const withoutParent = { ...definition.options, onParentClose: undefined, onParentCancel: undefined };
    const bag = optionBag({ ...withoutParent, ...(options as StartOptions) });
    const { id } = await this.api.start(definition.name, input, bag);
    return this.run(workflow, id);
  }

  /** A run that has been started. It sends no request. */
  run<O>(workflow: Starter<never, O>, id: string): RunHandle<O> {
    const { output } = definitionOf(workflow);
    return new RunHandle(id, { api: this.api, output, beforeWait: this.#beforeWait });
  }

  /**
   * The run with this id, which a send or call starts with this input if it does not exist. Pass
   * `workflow.with({ ifExists })` to replace a run that does.
   */
  orCreate<I, O>(workflow: Starter<I, O>, id: string, ...[input]: Input<NoInfer<I>>): RunHandle<O> {
    const { name, options, output } = definitionOf(workflow);
    const creation = { create: name, createInput: input, ifExists: options.ifExists };
    return new RunHandle(id, { api: this.api, output, beforeWait: this.#beforeWait, creation });
  }
}

function definitionOf<O>(workflow: Starter<never, O>) {
  const definition = (workflow as typeof workflow | undefined)?.[startedWorkflow];
  if (!definition) throw new TypeError('expected a workflow; to use one by its name, pass `workflow.named("name")`');
  return definition;
}
