/** What an element can hold. `false` and nothing are left out, so that parts can be conditional. */
type Child = Node | string | number | false | null | undefined | Child[];

/** Source text access, which TypeScript's library does not have yet. */
interface JSON {
  parse(text: string, reviver: (key: string, value: unknown, context: { source?: string }) => unknown): unknown;
  rawJSON(text: string): { rawJSON: string };
  isRawJSON(value: unknown): value is { rawJSON: string };
}

/** The parts of a JSON Schema that shape a form. The daemon checks all the others. */
interface Schema {
  $ref?: string;
  type?: string | string[];
  title?: string;
  description?: string;
  format?: string;
  default?: unknown;
  examples?: unknown[];
  const?: unknown;
  enum?: unknown[];
  maxLength?: number;
  properties?: Record<string, Schema | boolean>;
  required?: string[];
  items?: Schema | boolean;
  prefixItems?: unknown[];
  allOf?: Schema[];
  anyOf?: Schema[];
  oneOf?: Schema[];
}

/** What the console reads of the daemon's replies. /openapi.json has all of each. */
declare namespace Api {
  type Status = "PENDING" | "RUNNING" | "HALTED" | "RESUMABLE" | "SUCCESSFUL" | "FAILED" | "CANCELED";
  type Time = string;

  interface Identity {
    name: string;
    role: "read" | "operate" | "work" | "admin";
    namespaces: string[];
    groups?: string[];
  }

  interface Failure {
    kind: string;
    message: string;
    details?: unknown;
    stack?: string;
  }

  interface Stats {
    create_time: Time;
    start_time: Time | null;
    end_time: Time | null;
  }

  interface ListedRun {
    id: string;
    workflow: string;
    status: Status;
    user_metadata: unknown;
    stats: Stats;
    attributes: Record<string, unknown>;
  }

  interface Counts {
    total: number;
    statuses: Partial<Record<Status, number>>;
  }

  interface Run extends Omit<ListedRun, "attributes"> {
    version: number | null;
    digest: string;
    input: unknown;
    output?: unknown;
    failure: Failure | null;
    options: { pinned?: boolean; start_at?: Time; key?: string };
    parent?: string;
    attempt: number;
    canceling?: boolean;
    channels?: Record<string, number>;
    threads?: Thread[];
    asks?: Ask[];
    warnings?: string[];
    events: number;
  }

  interface Thread {
    thread: number;
    kind: "state" | "update";
    name: string;
    since: Time;
    queued?: boolean;
    failure?: Failure;
    waits: Wait[];
  }

  interface Wait {
    kind: string;
    name: string;
    id?: string;
    location?: string;
    since: Time;
    until?: Time;
    run?: string;
    attempt?: number;
    queue?: string;
    key?: string;
    worker?: string;
    build?: string;
    needs_worker?: boolean;
    needs_slot?: boolean;
    heartbeat?: unknown;
    failure?: Failure;
  }

  interface Ask {
    run: string;
    workflow: string;
    name: string;
    action: string;
    message: string | null;
    form: Schema | null;
    data: unknown;
    assignees: string[];
    since: Time;
    deadline: Time | null;
  }

  interface Span {
    kind: string;
    name: string;
    status: Status;
    thread: number;
    seq: number;
    input?: unknown;
    output?: unknown;
    failure: Failure | null;
    options?: unknown;
    attempts: { start_time: Time | null; end_time: Time; failure: Failure | null; retry_after?: string }[];
    user_metadata: unknown;
    stats: Stats;
    run?: string;
    by?: string;
    overridden?: boolean;
  }

  interface Log {
    seq: number;
    time: Time;
    source: string;
    text: string;
  }

  interface Stream {
    name: string;
    last_id: number;
  }

  interface Discard {
    ids: [number, number][];
    step?: string;
  }

  interface Callback {
    name: string;
    url: string | null;
    expires_at: Time | null;
    once: boolean;
    ask: boolean;
  }

  interface Hook {
    name: string;
    url: string | null;
    settings: {
      workflow?: string;
      channel?: string;
      id?: string;
      delivery_id?: string;
      input?: string;
      verify?: string;
      tolerance?: string;
      start?: unknown;
    };
    secret_count: number;
  }

  interface FailureHooks {
    default: string | null;
    workflows: Record<string, string | null>;
  }

  interface Tool {
    name: string;
    workflow: string;
  }

  interface HistoryEntry {
    seq: number;
    time: Time;
    by: string | null;
    kind: string;
    event: unknown;
  }

  interface Workflow {
    name: string;
    description: string | null;
    component: string;
    version: number | null;
    digest: string;
    current: boolean;
    deprecated: boolean;
    limits: { max_running?: number; max_running_per_key?: number; max_pending?: number };
    versions: { version: number; digest: string; time: Time; by: string | null }[];
    form: Schema | null;
    states: { name: string }[];
    handlers: { name: string; kind: "update" | "query" }[];
    search: Record<string, string>;
    native?: { builds: Build[]; truncated: boolean };
  }

  interface Build {
    build: string;
    versions: number[];
    current: boolean;
    workers: string[];
    open_runs: number;
  }

  interface Schedule {
    name: string;
    settings: {
      workflow: string;
      cron?: string;
      timezone?: string;
      every?: string | number;
      input?: unknown;
      overlap?: string;
      missed?: string;
      paused?: boolean;
    };
    upcoming: Time[];
    recent: { time: Time; outcome: string; run: string | null; error: string | null }[];
  }
}
