// What differs between Node.js and a browser. Only the worker's files may import Node's modules.

/** @type {{ process?: Partial<Pick<NodeJS.Process, "env" | "versions">>, location?: { origin: string } }} */
const globals = globalThis;

/** A browser has no variables. */
export const variables = globals.process?.env ?? {};

/** In a browser, where the page came from. A test's imitation of a browser in Node.js does not count. */
export function pageOrigin() {
  return globals.process?.versions?.node ? undefined : globals.location?.origin;
}

/** A page that is served over plain HTTP has no `crypto.randomUUID`. */
export function randomId() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * @param {number} milliseconds
 * @param {AbortSignal} [signal]
 */
export async function sleep(milliseconds, signal) {
  signal?.throwIfAborted();
  await new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve(undefined);
    };
    const timer = setTimeout(wake, milliseconds);
    signal?.addEventListener("abort", wake);
  });
  signal?.throwIfAborted();
}
