// A `reprise test-server` process. docs/step-protocol.md describes its messages.

import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { createInterface } from "node:readline";

import { encodeMessage } from "../native/message.ts";

/** How much of the end of its standard error to keep, for when it fails. */
const MAX_PRINTED = 16 * 1024;
/** Stands for the request that `ready` answers. */
const STARTING = 0;

export interface MockCall {
  type: "run";
  id: number;
  step: string;
  input: string;
  info: string;
  mock: string;
}

interface Reply {
  type: "ready" | "reply";
  id?: number;
  now: string;
  url?: string;
  error?: string;
}

export class ServerProcess {
  /** Gives the server's URL. */
  readonly ready: Promise<string>;
  /** The server's clock, as of its last reply. */
  now = new Date(Number.NaN);
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #exited: Promise<unknown>;
  readonly #waiting = new Map<number, { resolve(reply: Reply): void; reject(error: Error): void }>();
  #lastId = STARTING;
  #printed = "";
  #endedWith: Error | undefined;

  constructor(serverArguments: string[], env: Record<string, string>, onMockCall: (call: MockCall) => void) {
    const binary = process.env.REPRISE_BIN || "reprise";
    this.#child = spawn(binary, ["test-server", ...serverArguments], { env: { ...process.env, ...env } });
    this.ready = this.#replyTo(STARTING).then(({ url }) => String(url));

    this.#child.on("error", (cause) => {
      const remedy = "install Reprise and put it on PATH, or set REPRISE_BIN to its path";
      this.#end(new Error(`cannot start \`${binary}\` (${cause.message}); ${remedy}`, { cause }));
    });
    this.#exited = new Promise((resolve) => this.#child.on("close", resolve)).then(() => {
      this.#end(new Error(`the test server has ended:\n${this.#printed}`.trimEnd()));
    });
    // A write fails only if the server has ended, which is reported above.
    this.#child.stdin.on("error", () => {});
    this.#child.stderr.setEncoding("utf8").on("data", (text: string) => {
      this.#printed = (this.#printed + text).slice(-MAX_PRINTED);
    });
    createInterface({ input: this.#child.stdout }).on("line", (line) => {
      const message = JSON.parse(line) as Reply | MockCall;
      if (message.type === "run") onMockCall(message);
      else this.#receive(message);
    });
  }

  async request(type: "mock" | "advance" | "play", fields: object): Promise<void> {
    if (this.#endedWith) throw this.#endedWith;
    const id = ++this.#lastId;
    this.send({ type, id, ...fields });
    const { error } = await this.#replyTo(id);
    if (error) throw new Error(error);
  }

  send(message: object): void {
    this.#child.stdin.write(`${encodeMessage(message)}\n`);
  }

  async close(): Promise<void> {
    this.#child.stdin.end();
    await this.#exited;
  }

  #replyTo(id: number): Promise<Reply> {
    return new Promise((resolve, reject) => this.#waiting.set(id, { resolve, reject }));
  }

  #receive(reply: Reply): void {
    const id = reply.id ?? STARTING;
    this.now = new Date(reply.now);
    this.#waiting.get(id)?.resolve(reply);
    this.#waiting.delete(id);
  }

  #end(error: Error): void {
    this.#endedWith ??= error;
    for (const waiter of this.#waiting.values()) waiter.reject(this.#endedWith);
    this.#waiting.clear();
  }
}
