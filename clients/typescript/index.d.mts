// A client and a worker for Reprise's HTTP API. Values are JSON, with bigints for integers that a number cannot hold.

export interface ConnectionOptions {
  /** The default is `REPRISE_SERVER`, or else `http://127.0.0.1:7420`. In a browser it is the page's origin. */
  server?: string;
  /** The default is `REPRISE_TOKEN`. */
  token?: string;
  /** The default is `REPRISE_NAMESPACE`, or else `default`. */
  namespace?: string;
  /** For how many seconds to repeat a request that gets 429, 503 or no reply. The default is 30. */
  retryFor?: number;
}

export interface ClientOptions extends ConnectionOptions {
  /** Writes a value as JSON text. The default writes bigints as integers, and refuses `NaN`. */
  stringify?: (value: unknown) => string;
}

export interface FailureFields {
  kind: string;
  message: string;
  retryable?: boolean;
  details?: unknown;
  stack?: string;
}

export interface FailureOptions {
  /** False makes a step's failure final. */
  retryable?: boolean;
  details?: unknown;
  /** When to try the step again: seconds, a duration such as `"90s"`, a time, or a `Retry-After` header's text. */
  retryAfter?: number | string | Date | null;
}

/** How a run or handler failed. Throw one from a step to choose its kind, or to make it final. */
export class Failure extends Error {
  constructor(kind: string, message: string, options?: FailureOptions);
  readonly kind: string;
  readonly retryable: boolean;
  readonly details: unknown;
}

/** A request that the daemon refused. The message names the cause and the remedy. */
export class Problem extends Error {
  constructor(status: number, detail: string);
  readonly status: number;
}

/** A run as the API gives it. `/openapi.json` lists its other fields. */
export interface Run {
  id: string;
  workflow: string;
  status: "PENDING" | "RUNNING" | "HALTED" | "RESUMABLE" | "SUCCESSFUL" | "FAILED" | "CANCELED";
  output?: unknown;
  failure?: FailureFields | null;
  [field: string]: unknown;
}

/** The options for starting a run, under the API's own names, such as `if_exists`, `key` and `debounce`. */
export interface StartOptions {
  id?: string;
  [option: string]: unknown;
}

export interface Wait {
  signal?: AbortSignal;
}

/** How to start a run that does not exist. */
export interface Creation {
  /** The workflow's name. */
  create?: string;
  createInput?: unknown;
  /** What to do if the run exists. By default an open run is used, and a closed one is a conflict. */
  ifExists?: "return" | "reject" | "replace_closed" | "replace_unsuccessful" | "cancel_and_replace";
}

export interface CancelOptions {
  reason?: string;
  /** Stops it without telling its code. */
  force?: boolean;
  /** If it has gone on after an earlier cancel, also interrupts the steps and children that it waits for. */
  again?: boolean;
}

/** With neither a state nor a step, the run goes back to its beginning. */
export interface ResetOptions {
  /** Goes back to where this state was last entered. */
  state?: string;
  /** Goes back to this visit of `state`, counting from 1, and not to the last. */
  visit?: number;
  /** Goes back to just before this step. */
  step?: string;
  /** Queues the updates after that point again. By default they are dropped. */
  reapplyUpdates?: boolean;
}

export interface StreamValue<T = unknown> {
  type: "value";
  /** Its place in the stream, from 1. */
  id: number;
  value: T;
}

/** Earlier values no longer hold, because their step runs again or the run has gone back. */
export interface StreamDiscard {
  type: "discard";
  /** This event's own place in the stream. */
  id: number;
  /** The ids of those values. Each range includes both ends. */
  ids: [first: number, last: number][];
  /** The step that runs again, if that is the cause. */
  step?: string;
}

export type StreamEvent<T = unknown> = StreamValue<T> | StreamDiscard;

export interface StreamOptions extends Wait {
  /** Begins after the event with this id. */
  after?: number;
  /** False ends the reading at what the stream has now. By default it goes on until the run closes. */
  follow?: boolean;
  /** After this many seconds with no sign of the daemon, the reader connects again. The default is 30. */
  silenceTimeout?: number;
}

export interface ReaderOptions<T> extends StreamOptions {
  /** Checks each value, and gives its typed form. */
  decode?: (value: unknown) => T;
  /**
   * Makes the reader hold no connection open. Whenever it has read all that an open run has emitted, it waits for this
   * function, and reads again. The argument counts the calls since the last event.
   */
  poll?: (earlierCalls: number) => Promise<void>;
}

/**
 * One stream of one run. Iterate over it for its events. Each use reads anew, and ends when the run closes, even if the
 * run has failed. A broken connection causes no gap and no repeat, if a daemon answers within the client's `retryFor`.
 */
export interface StreamReader<T = unknown> extends AsyncIterable<StreamEvent<T>> {
  /** Gives all the values that hold, each time that they change. A page can show each as it is. */
  snapshots(): AsyncGenerator<T[], void>;
  /** Reads to the end, and gives the values that were not discarded. */
  collect(): Promise<T[]>;
}

export type Method = "GET" | "POST" | "PUT" | "DELETE";

export interface RequestOptions extends Wait {
  body?: unknown;
  query?: Record<string, string | undefined>;
}

/** Each write has an idempotency key, so it takes effect once however often it has to be sent. */
export class Client {
  constructor(options?: ClientOptions);
  start(workflow: string, input?: unknown, options?: StartOptions): Promise<Run>;
  show(id: string): Promise<Run>;
  /** Waits for the run to close. It throws a {@link Failure} unless the run succeeded. */
  output(id: string, options?: Wait): Promise<unknown>;
  /** Follows one of the run's streams, by default `default`. */
  stream<T = unknown>(id: string, name?: string, options?: ReaderOptions<T>): StreamReader<T>;
  /** Every run that matches, newest first. */
  list(filter?: { status?: string; query?: string }): AsyncGenerator<Run>;
  send(id: string, channel: string, message: unknown, options?: Creation): Promise<void>;
  /** Drops a channel's first unread message, or the message of this event in the run's history. */
  dropMessage(id: string, channel: string, options?: { event?: number }): Promise<Run>;
  /** Waits for the handler's reply, or throws its {@link Failure}. */
  call(id: string, handler: string, input?: unknown, options?: Wait & Creation): Promise<unknown>;
  /** Answers the run's open `ask`. */
  answer(id: string, ask: string, answer: unknown): Promise<void>;
  cancel(id: string, options?: CancelOptions): Promise<Run>;
  /** Tells one update to stop, whether it is running or queued. `name` is the call's name in the run. */
  cancelUpdate(id: string, name: string, options?: Omit<CancelOptions, "again">): Promise<Run>;
  resume(id: string): Promise<Run>;
  /** Takes the run back. The steps after that point run again. */
  reset(id: string, options?: ResetOptions): Promise<Run>;
  delete(id: string): Promise<void>;
  /** Calls any route, and gives its reply. `path` lists its segments after `/v1`. */
  request(method: Method, path: string[], options?: RequestOptions): Promise<unknown>;
}

/** One attempt of a step. */
export interface Task {
  run: string;
  workflow: string;
  /** The function's name. */
  step: string;
  /** Its name in the run. */
  name: string;
  /** From 1. */
  attempt: number;
  /** The same on every attempt. Give it to whatever must not act twice. */
  idempotencyKey: string;
  /** The step's option `key`, or else its run's: a tenant or customer. */
  key?: string;
  /** What an earlier attempt last gave to `heartbeat`, or null. */
  lastHeartbeat: unknown;
  /** Aborts when the step is canceled, or is no longer this worker's. */
  signal: AbortSignal;
  /** Records progress for the next attempt. It throws once `signal` has aborted. Mere liveness needs no call. */
  heartbeat(details: unknown): Promise<void>;
  /** Adds a line to the run's log, which is sent with the result. */
  log(line: string): void;
}

/** What a worker gives to a step. It is a type of its own, so that a test's imitation of a `Task` needs no `emit`. */
export interface StreamingTask extends Task {
  /**
   * Adds a value to one of the run's streams, by default `default`. Values are sent in the background, and all before
   * the result. If they cannot be stored, `signal` aborts and the attempt fails.
   */
  emit(value: unknown, stream?: string): void;
}

export interface WorkerOptions extends ConnectionOptions {
  queue: string;
  /** By step name. */
  steps: Record<string, (input: never, task: StreamingTask) => unknown>;
  /** How many tasks to run at once. The default is 1. */
  concurrency?: number;
  /** For the runs' histories. The default is the host's name and the process id. */
  name?: string;
  /** A task goes back to the queue if the daemon hears nothing of it for this many seconds. The default is 30. */
  lease?: number;
  /** Stops the polling. The tasks in progress are finished. */
  signal?: AbortSignal;
  /** Hears of trouble that the worker gets over. The default is `console.error`. */
  onError?: (error: unknown) => void;
}

/** Serves a queue until `signal` aborts. It outlasts the daemon's restarts, and throws if it is refused. */
export function work(options: WorkerOptions): Promise<void>;
