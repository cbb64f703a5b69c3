// The statuses of runs and spans.

import { h } from "../lib/dom.js";
import { url } from "../lib/url.js";
import { icon } from "./icons.js";
import { sentence } from "./text.js";

/** @type {Api.Status[]} */
const STATUSES = ["PENDING", "RUNNING", "HALTED", "RESUMABLE", "SUCCESSFUL", "FAILED", "CANCELED"];

/** @param {Api.Status} status */
export function isClosed(status) {
  return status === "SUCCESSFUL" || status === "FAILED" || status === "CANCELED";
}

/** @param {Api.Status} status */
function label(status) {
  return sentence(status.toLowerCase());
}

/** @param {Api.Status} status */
export function statusBadge(status) {
  return h("span.badge", { "data-status": status }, icon(status), label(status));
}

/** @param {Api.Status} status */
export function statusIcon(status) {
  const name = label(status);
  return h("span.status-icon", { "data-status": status, role: "img", "aria-label": name, title: name }, icon(status));
}

/**
 * A count for each status, which links to those runs.
 * @param {Api.Counts} counts @param {string} search @param {string} [chosen] A status, or "" for all.
 */
export function statusTiles(counts, search, chosen) {
  /** @param {Api.Status | ""} status @param {number} count */
  const tile = (status, count) =>
    h(
      "a.tile",
      { id: `tile-${status}`, href: url(["runs"], { status, search }), "data-status": status || null },
      { "aria-current": status === chosen && "true", "data-empty": count === 0 },
      h("span", status && icon(status), status ? label(status) : "All"),
      h("strong", count.toLocaleString()),
    );
  const tiles = STATUSES.map((status) => tile(status, counts.statuses[status] ?? 0));
  return h("nav.tiles", { "aria-label": "Runs by status" }, tile("", counts.total), tiles);
}
