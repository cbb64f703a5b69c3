// One attempt of a native step.

import { setImmediate as nextTurn } from "node:timers/promises";

import { Failure } from "../failure.ts";
import { type AttemptContext, attempts } from "../platform/node/context.ts";
import type { Link } from "./link.ts";
import { failed, type Outcome, outcomeOf } from "./outcome.ts";

const MAX_LOG_BYTES = 1024 * 1024;

export class Attempt implements AttemptContext {
  readonly info: string;
  readonly #id: number;
  readonly #link: Link;
  readonly #onEnd: () => void;
  readonly #controller = new AbortController();
  readonly #decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  #loggedBytes = 0;
  #hasEnded = false;

  constructor(id: number, info: string, link: Link, onEnd: () => void) {
    this.#id = id;
    this.info = info;
    this.#link = link;
    this.#onEnd = onEnd;
  }

  /** The attempt that started the code that is running, even if it has ended since. */
  static current(): Attempt | undefined {
    const context = attempts.getStore();
    return context instanceof Attempt ? context : undefined;
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  async run(body: () => unknown): Promise<void> {
    const outcome = await attempts.run(this, outcomeOf, body);
    // Node reports unhandled rejections only now, and those of the step's last lines must still count.
    await nextTurn();
    this.#end(outcome);
  }

  heartbeat(details: string): boolean {
    if (this.#hasEnded) return true;
    this.#link.send({ type: "heartbeat", id: this.#id, details });
    if (this.#link.hasCancelFor(this.#id)) this.cancel();
    return this.signal.aborted;
  }

  emit(stream: string, value: string): void {
    if (!this.#hasEnded) this.#link.send({ type: "emit", id: this.#id, stream, value });
  }

  cancel(): void {
    this.#abort(new Failure("canceled", "the step was asked to stop"));
  }

  /** Ends the attempt with an error that its function never saw, and asks the function to stop. */
  crash(error: unknown): void {
    this.#end(failed(error));
    this.#abort(error);
  }

  log(bytes: Uint8Array): void {
    const kept = bytes.subarray(0, MAX_LOG_BYTES - this.#loggedBytes);
    if (kept.length === 0) return;
    this.#loggedBytes += kept.length;
    this.#link.send({ type: "log", id: this.#id, text: this.#decoder.decode(kept, { stream: true }) });
  }

  /** What the signal's listeners print or throw belongs to this attempt. */
  #abort(reason: unknown): void {
    attempts.run(this, () => this.#controller.abort(reason));
  }

  #end(outcome: Outcome): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#link.send({ type: "done", id: this.#id, ...outcome });
    this.#onEnd();
  }
}
