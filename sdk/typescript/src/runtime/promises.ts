// The promises that workflow code makes around a timer, as in `new Promise((wake) => setTimeout(wake, 1000))`.
//
// A cancel stops their timers, so nothing would settle them, and the `finally` around them would never run. Only a
// promise's maker can reject it, so build/promises.mjs sends each `new Promise` through here. `Promise` itself stays the
// engine's own, since another would fail `promise.constructor === Promise`, or change the order of jobs.

type Settle = (value: unknown) => void;
type Executor = (resolve: Settle, reject: Settle) => void;

interface Tracked {
  isSettled: boolean;
  promise?: Promise<unknown>;
  reject?: Settle;
}

const NativePromise = Promise;

/** The promise that each live timer was set for, by the timer's id. */
const owners = new Map<unknown, Tracked>();
/** The promise whose executor, or whose timer's callback, is running. */
let current: Tracked | undefined;
/** What `withResolvers` has just made. */
let justMade: Tracked | undefined;
/** The ids of the timers that a cancel has stopped. */
const stranded = new Set<unknown>();

function runFor(owner: Tracked | undefined, work: () => void): void {
  const outer = { current, justMade };
  current = owner;
  justMade = undefined;
  try {
    work();
  } finally {
    ({ current, justMade } = outer);
  }
}

function track(executor: Executor): Tracked {
  const tracked: Tracked = { isSettled: false };
  const noting = (settle: Settle) => (value: unknown) => {
    tracked.isSettled = true;
    settle(value);
  };
  tracked.promise = new NativePromise((resolve, reject) => {
    tracked.reject = noting(reject);
    runFor(tracked, () => executor(noting(resolve), noting(reject)));
  });
  return tracked;
}

function TrackedPromise(executor: Executor): Promise<unknown> | undefined {
  // The engine's own constructor reports a wrong call.
  return typeof executor === "function" ? track(executor).promise : new NativePromise(executor);
}

/** For the SDK's own promises, which no timer is set for. */
export function untrackedResolvers<T>(): PromiseWithResolvers<T> {
  const resolvers = {} as PromiseWithResolvers<T>;
  resolvers.promise = new NativePromise<T>((resolve, reject) => Object.assign(resolvers, { resolve, reject }));
  return resolvers;
}

/** For a state or handler, which has its instance to itself. */
export function trackPromises(): void {
  const value = (constructor: unknown) => (constructor === NativePromise ? TrackedPromise : constructor);
  Object.defineProperty(globalThis, "repriseTracked", { value, configurable: true });

  const native = Reflect.get(NativePromise, "withResolvers") as () => unknown;
  Reflect.set(NativePromise, "withResolvers", function withResolvers(this: unknown): unknown {
    if (this !== NativePromise) return native.call(this);
    let resolvers = {};
    justMade = track((resolve, reject) => (resolvers = { resolve, reject }));
    void NativePromise.resolve().then(() => (justMade = undefined));
    return { promise: justMade.promise, ...resolvers };
  });
}

/** Gives a way to run the timer's callback, so that a timer which that sets belongs to the same promise. */
export function noteTimer(id: number): (callback: () => void) => void {
  const owner = justMade ?? current;
  justMade = undefined;
  if (owner) owners.set(id, owner);
  return (callback) => runFor(owner, callback);
}

export function forgetTimer(id: unknown): void {
  owners.delete(id);
  stranded.delete(id);
}

export function noteCancel(): void {
  for (const id of owners.keys()) stranded.add(id);
}

/** Rejects one promise whose timer the cancel has stopped, and gives false if none is left. */
export function rejectStranded(cancel: unknown): boolean {
  for (const id of stranded) {
    const owner = owners.get(id);
    forgetTimer(id);
    if (!owner || owner.isSettled) continue;
    owner.promise?.catch(() => {}); // Nothing may be waiting for it any longer.
    owner.reject?.(cancel);
    return true;
  }
  return false;
}
