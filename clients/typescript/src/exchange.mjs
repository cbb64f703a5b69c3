// One HTTP request, which is aborted if the server is silent for too long.

export class Exchange {
  #request = new AbortController();
  #abort = () => this.#request.abort();
  #timeoutMs;
  #signal;

  /**
   * @param {number} timeoutMs
   * @param {AbortSignal | undefined} signal
   */
  constructor(timeoutMs, signal) {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", this.#abort);
    this.#timeoutMs = timeoutMs;
    this.#signal = signal;
  }

  /**
   * @param {URL} url
   * @param {RequestInit} init
   */
  send(url, init) {
    return this.waitFor(fetch(url, { ...init, redirect: "manual", signal: this.#request.signal }));
  }

  /**
   * Waits for a part of the reply. Time between such waits does not count, so a slow reader causes no timeout.
   *
   * @template T
   * @param {Promise<T>} part
   */
  async waitFor(part) {
    const timer = setTimeout(this.#abort, this.#timeoutMs);
    try {
      return await part;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Drops what is left of the reply. */
  close() {
    this.#signal?.removeEventListener("abort", this.#abort);
    this.#abort();
  }
}
