/** @import * as api from "../index.mjs" */

/** @implements {api.Failure} */
export class Failure extends Error {
  name = "Failure";

  /**
   * @param {string} kind
   * @param {string} message
   * @param {{ retryable?: boolean, details?: unknown }} [options]
   */
  constructor(kind, message, { retryable = true, details } = {}) {
    super(message);
    this.kind = kind;
    this.retryable = retryable;
    this.details = details;
  }
}

/** @implements {api.Problem} */
export class Problem extends Error {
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
 * @returns {api.FailureFields}
 */
export function toFields(error) {
  if (!(error instanceof Error)) return { kind: "error", message: String(error), retryable: true };
  const { kind, retryable, details } =
    error instanceof Failure ? error : { kind: error.name, retryable: true, details: undefined };
  return { kind, message: error.message, retryable, details, stack: error.stack };
}
