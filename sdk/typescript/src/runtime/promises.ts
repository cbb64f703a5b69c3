// The promises that workflow code makes by hand, as in `new Promise((wake) => setTimeout(wake, 1000))`.
//
// A cancel stops their timers, so nothing would settle them, and the `catch` and `finally` around them would never run.
// Only a promise's maker can reject it, so `Promise` is replaced with a constructor that keeps each `reject`.

type Settle = (value: unknown) => void;
type Executor = (resolve: Settle, reject: Settle) => void;

interface Unsettled {
  hasTimer: boolean;
  abandon(reason: unknown): void;
}

const NativePromise = Promise;

const unsettled = new Set<Unsettled>();
let latest: Unsettled | undefined;
/** Those that were unsettled when the run was last canceled. */
let stranded: Unsettled[] = [];

function TrackedPromise(executor: Executor): Promise<unknown> {
  // The engine's own constructor reports a wrong call.
  if (!new.target || typeof executor !== "function") return Reflect.apply(NativePromise, undefined, []) as never;
  const start: Executor = (resolve, reject) => {
    const forgetting = (settle: Settle) => (value: unknown) => {
      unsettled.delete(entry);
      settle(value);
    };
    const entry: Unsettled = {
      hasTimer: false,
      abandon(reason) {
        // Nothing may be waiting for it any longer.
        promise.catch(() => {});
        forgetting(reject)(reason);
      },
    };
    unsettled.add(entry);
    latest = entry;
    executor(forgetting(resolve), forgetting(reject));
  };
  const promise = Reflect.construct<[Executor], Promise<unknown>>(
    NativePromise,
    [start],
    nativeUnlessSubclass(new.target),
  );
  return promise;
}

function nativeUnlessSubclass(constructor: unknown): PromiseConstructor {
  return constructor === TrackedPromise ? NativePromise : (constructor as PromiseConstructor);
}

TrackedPromise.prototype = NativePromise.prototype;
Object.setPrototypeOf(TrackedPromise, NativePromise);
Object.defineProperty(TrackedPromise, "name", { value: "Promise" });

// With another constructor as `this`, these would wrap each promise in a second one, and so change the order of events.
for (const name of Object.getOwnPropertyNames(NativePromise)) {
  if (name === "withResolvers" || typeof Reflect.get(NativePromise, name) !== "function") continue;
  Reflect.set(TrackedPromise, name, function (this: unknown, ...values: unknown[]): unknown {
    const native = Reflect.get(NativePromise, name) as (...values: unknown[]) => unknown;
    return native.apply(nativeUnlessSubclass(this), values);
  });
}

/** For a state or handler, which has its instance to itself. */
export function trackPromises(): void {
  Reflect.set(globalThis, "Promise", TrackedPromise);
}

/** A timer is most likely set for the promise that was made last. */
export function noteTimer(): void {
  if (latest) latest.hasTimer = true;
}

export function noteCancel(): void {
  stranded = [...unsettled];
}

/**
 * Rejects the promises that the cancel has stranded, and gives false if none is left. Those with a timer go first,
 * because the others may only be waiting for the code around them.
 */
export function rejectStranded(cancel: unknown): boolean {
  const left = stranded.filter((entry) => unsettled.has(entry));
  const withTimers = left.filter((entry) => entry.hasTimer);
  for (const entry of withTimers.length > 0 ? withTimers : left) entry.abandon(cancel);
  return left.length > 0;
}
