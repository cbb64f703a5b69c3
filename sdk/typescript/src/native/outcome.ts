// How an attempt ends, in the fields of a `done` message. Native steps and mocks share it.

import { encodeOutput, nextDelayOf, toWit } from "../failure.ts";

export type Outcome = { output: string } | { failure: object };

/** Never rejects. */
export async function outcomeOf(run: () => unknown): Promise<Outcome> {
  try {
    return { output: encodeOutput(await run()) };
  } catch (error) {
    return failed(error);
  }
}

export function failed(error: unknown): Outcome {
  const { kind, message, retryable, details, stack } = toWit(error);
  const failure = { kind: String(kind), message, retryable: Boolean(retryable), details, stack };
  return { failure: { ...failure, retry_after: nextDelayOf(error) } };
}
