// What a failure hook is told.

/** The input of a failure hook. The run that failed had an `I` as its own input. */
export interface FailedRun<I = unknown> {
  namespace: string;
  /** The run's id. */
  run: string;
  workflow: string;
  /** The run may have been resumed or deleted since. */
  status: "FAILED" | "RESUMABLE";
  failure: { kind: string; message: string; retryable: boolean; details?: unknown; stack?: string };
  /** When it failed, in RFC 3339. */
  time: string;
  /** Which whole-run attempt failed, from 1. */
  attempt: number;
  /** The run that started it as a child. */
  parent: string | null;
  /** The operator who failed it. */
  by: string | null;
  user_metadata: unknown;
  /** It is null if `omitted` lists it. */
  input: I | null;
  /** Lists `input` or `failure.details` if that was too large to include. */
  omitted: string[];
}
