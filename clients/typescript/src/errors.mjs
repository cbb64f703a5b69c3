/** @import * as api from "../index.mjs" */

/**
 * Each failure's next delay. It is not a member, since a subclass may have a `retryAfter` with a meaning of its own.
 *
 * @type {WeakMap<Error, string | number>}
 */
const delays = new WeakMap();

/** @implements {api.Failure} */
export class Failure extends Error {
  /** @override */
  name = "Failure";

  /**
   * @param {string} kind
   * @param {string} message
   * @param {api.FailureOptions} [options]
   */
  constructor(kind, message, { retryable = true, details, retryAfter } = {}) {
    super(message);
    this.kind = kind;
    this.retryable = retryable;
    this.details = details;
    if (retryAfter !== undefined && retryAfter !== null) delays.set(this, writableDelay(retryAfter));
  }
}

/**
 * A delay that JSON cannot hold, such as `NaN`, must not hide its failure. The daemon logs its text and ignores it.
 *
 * @param {string | number | Date} delay
 */
function writableDelay(delay) {
  if (delay instanceof Date) return delay.toJSON() ?? String(delay);
  return Number.isFinite(delay) ? delay : String(delay);
}

/** @implements {api.Problem} */
export class Problem extends Error {
  /** @override */
  name = "Problem";

  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/**
 * @param {unknown} error
 * @param {number[]} statuses
 * @returns {error is Problem}
 */
export function hasStatus(error, ...statuses) {
  return error instanceof Problem && statuses.includes(error.status);
}

/** @param {api.FailureFields} fields */
export function fromFields({ kind, message, stack, ...options }) {
  const failure = new Failure(kind, message, options);
  if (stack) failure.stack = `${kind}: ${message}\n${stack}`;
  return failure;
}

/**
 * @param {unknown} error
 * @returns {api.FailureFields & { retry_after?: string | number }}
 */
export function toFields(error) {
  if (!(error instanceof Error)) return { kind: "error", message: String(error), retryable: true };
  const { kind, retryable, details } =
    error instanceof Failure ? error : { kind: error.name, retryable: true, details: undefined };
  return { kind, message: error.message, retryable, details, stack: error.stack, retry_after: delays.get(error) };
}
