// What the host learns of the project's declarations.

import { jsonSchemaOf } from "../validator.ts";
import {
  type ChannelEntry,
  type Entry,
  type StepEntry,
  steps,
  type Table,
  type Validators,
  workflows,
} from "./registry.ts";

/** What package.json says. */
export interface Project {
  name: string;
  nativeByDefault: boolean;
}

export function isNative(step: StepEntry, project: Pick<Project, "nativeByDefault">): boolean {
  return step.native ?? project.nativeByDefault;
}

export function manifest(project: Project): object {
  const declared = (table: Table<Entry>) => table.entries().map(([name, entry]) => ({ name, ...entry.declared }));
  return {
    name: project.name,
    workflows: workflows.entries().map(([name, workflow]) => ({
      name,
      ...workflow.declared,
      states: declared(workflow.states),
      handlers: declared(workflow.handlers),
    })),
    steps: steps.entries().map(([name, step]) => ({
      name,
      options: isNative(step, project) ? { ...step.declared, native: true } : step.declared,
    })),
  };
}

/** The JSON Schemas of every input, output and message whose validator can give one. */
export function schemas(): object {
  const ofWorkflows = workflows.entries().map(([name, { validators, handlers, channels }]) => {
    return [
      name,
      { ...schemasOf(validators), handlers: schemasByName(handlers), channels: channelSchemas(channels) },
    ] as const;
  });
  return { workflows: Object.fromEntries(ofWorkflows), steps: schemasByName(steps) };
}

function schemasByName(table: Table<Entry>): object {
  const all = table.entries().map(([name, entry]) => [name, schemasOf(entry.validators)] as const);
  return Object.fromEntries(all.filter(([, { input, output }]) => input ?? output));
}

/** A channel that has no schema is listed too, because its key declares it. */
function channelSchemas(table: Table<ChannelEntry>): object | undefined {
  const all = table.entries().map(([name, { validator }]) => [name, { message: jsonSchemaOf(validator) }] as const);
  return all.length === 0 ? undefined : Object.fromEntries(all);
}

function schemasOf({ input, output }: Validators): Record<keyof Validators, object | undefined> {
  return { input: jsonSchemaOf(input), output: jsonSchemaOf(output) };
}
