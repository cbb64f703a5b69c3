// The untyped client library, with the SDK's rules for values and its `Failure`.

import * as library from "../../../../clients/typescript/index.mjs";
import { Failure, relate } from "../failure.ts";
import { stringify } from "../json.ts";
import { readRelations } from "../related.ts";

export type Api = library.Client;

/** What a client does before it waits for a run. In a test, it moves the clock, except for `idle`. */
export type BeforeWait = (run: string, until: "idle" | "stopped" | "over") => Promise<void>;

export function connect(options: library.ConnectionOptions): Api {
  return new library.Client({ ...options, stringify });
}

export function failureOf({ kind, message, retryable, details, stack }: library.FailureFields): Failure {
  const failure = new Failure(kind, message, { retryable, details });
  if (stack) failure.stack = stack;
  return relate(failure, readRelations(stack ?? ""));
}

/** For `catch`, so that callers need to know only one class of failure. */
export function rethrow(error: unknown): never {
  throw error instanceof library.Failure ? failureOf(error) : error;
}
