// Waits that take something from the run, a message or a lock, and so must give it back if they lose a race.
//
// A promise cannot learn that it has lost, so these are thenables in two halves: `hold` waits without taking, and
// `read` takes. A claim that nobody holds any longer is given up, and begins again if it is held again.

import * as host from "#platform/durable";

import { abandoned, ignore, type Pending } from "../pending.ts";
import { stop, unread, watch } from "./executor.ts";

type OnValue<T, R> = ((value: T) => R | PromiseLike<R>) | null | undefined;
type OnError<R> = ((error: unknown) => R | PromiseLike<R>) | null | undefined;

export abstract class Claim<T, Held = unknown> implements Promise<T> {
  readonly [Symbol.toStringTag] = "Promise";
  #holders = 0;
  #attempt: Promise<Held> | undefined;
  #result: Promise<T> | undefined;

  /** Settles once there is a result. It takes nothing. */
  protected abstract begin(): Promise<Held>;
  protected abstract take(held: Held): T | PromiseLike<T>;
  protected abstract giveUp(): void;

  get attempt(): Promise<Held> {
    if (!this.#attempt) {
      this.#attempt = this.begin();
      this.#attempt.catch(ignore);
    }
    return this.#attempt;
  }

  isCurrent(attempt: Promise<unknown>): boolean {
    return attempt === this.#attempt;
  }

  hold(): Promise<Held> {
    this.#holders++;
    return this.attempt;
  }

  release(): void {
    if (--this.#holders > 0 || this.#result) return;
    this.#attempt = undefined;
    this.giveUp();
  }

  read(held: Held): Promise<T> {
    return (this.#result ??= new Promise((resolve) => resolve(this.take(held))));
  }

  then<V = T, E = never>(onValue?: OnValue<T, V>, onError?: OnError<E>): Promise<V | E> {
    const chained = new Chained(this, onValue, onError);
    void chained.attempt;
    return chained;
  }

  catch<E = never>(onError?: OnError<E>): Promise<T | E> {
    return this.then(undefined, onError);
  }

  finally(onEnd?: (() => unknown) | null): Promise<T> {
    return this.then(
      (value) => Promise.resolve(value).finally(onEnd),
      (error) => Promise.reject(error as Error).finally(onEnd),
    );
  }
}

/** A receive or a lock. */
export class Taking<T> extends Claim<T, string> implements Pending<T> {
  isFinished = false;
  #operation = 0n;
  #reject: (failure: Error) => void = ignore;
  #isCanceled = false;
  readonly #start: () => bigint;
  readonly #convert: (output: string, operation: bigint) => T;

  constructor(start: () => bigint, convert: (output: string, operation: bigint) => T) {
    super();
    this.#start = start;
    this.#convert = convert;
    void this.attempt;
  }

  cancel(): void {
    if (!this.#undo()) return;
    this.#isCanceled = true;
    this.#reject(abandoned());
  }

  protected begin(): Promise<string> {
    const operation = (this.#operation = this.#start());
    return new Promise((resolve, reject) => {
      this.#reject = (failure) => {
        this.isFinished = true;
        reject(failure);
      };
      const finish = (output: string) => {
        this.isFinished = true;
        unread.add(operation);
        resolve(output);
      };
      watch(operation, { resolve: finish, reject: this.#reject });
    });
  }

  protected take(output: string): T {
    if (this.#isCanceled) throw abandoned();
    unread.delete(this.#operation);
    return this.#convert(output, this.#operation);
  }

  protected giveUp(): void {
    this.isFinished = false;
    this.#undo();
  }

  #undo(): boolean {
    if (!unread.delete(this.#operation)) return stop(this.#operation);
    host.cancel(this.#operation);
    return true;
  }
}

/** What `then` gives, so that `receive().then(…)` can lose a race too. It reads as soon as its source lets it. */
class Chained<S, V, E> extends Claim<V | E, V | E> {
  readonly #source: Claim<S>;
  readonly #onValue: OnValue<S, V>;
  readonly #onError: OnError<E>;
  /** Set once the callbacks have been told, which happens only once. */
  #told: Promise<V | E> | undefined;

  constructor(source: Claim<S>, onValue: OnValue<S, V>, onError: OnError<E>) {
    super();
    this.#source = source;
    this.#onValue = onValue;
    this.#onError = onError;
  }

  protected begin(): Promise<V | E> {
    if (this.#told) return this.#told;
    const attempt = new Promise<V | E>((resolve) => {
      const tell = (result: () => Promise<S>) => {
        if (this.isCurrent(attempt)) resolve((this.#told = result().then(this.#onValue, this.#onError)));
      };
      const holding = this.#source.hold();
      holding.then(
        (held) => tell(() => this.#source.read(held)),
        () => tell(() => holding as Promise<never>),
      );
    });
    return attempt;
  }

  protected take(value: V | E): V | E {
    return value;
  }

  protected giveUp(): void {
    if (!this.#told) this.#source.release();
  }
}
