// The parts that pages are made of.

import { h, showEach } from "../lib/dom.js";
import { here, url } from "../lib/url.js";
import { icon } from "./icons.js";
import { sentence } from "./text.js";

/** @import { IconName } from "./icons.js" */

/** @param {string} title @param {{ section?: string, beside?: Child, about?: Child, actions?: Child }} parts */
export function pageHeader(title, { section, beside, about, actions } = {}) {
  return h(
    "header.page-header",
    h(
      "div",
      section && h("p.crumb", h("a", { href: url([section]) }, sentence(section)), icon("right")),
      h("div.title", h("h1", title), beside),
      about && h("p.about", about),
    ),
    h("div.actions", actions),
  );
}

/** @param {string} title @param {Child} body @param {Child} [tools] */
export function card(title, body, tools) {
  return h("section.card", { "aria-label": title }, h("header", h("h2", title), tools), body);
}

/** @param {IconName} picture @param {string} title @param {Child[]} advice */
export function emptyState(picture, title, ...advice) {
  return h("div.empty", icon(picture), h("h2", title), h("p", ...advice));
}

/** Labelled values. Those that are missing are left out. @param {Record<string, Child>} values */
export function facts(values) {
  const present = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(
    "dl.facts",
    present.map(([label, value]) => h("div", h("dt", label), h("dd", value))),
  );
}

/** A row whose details are drawn when it is first opened. @param {Child} summary @param {() => Child} details */
export function fold(summary, details) {
  const toggle = () => row.children.length === 1 && row.append(h("div.body", details()));
  const row = h("details.fold", { toggle }, h("summary", icon("right"), summary));
  return row;
}

/** @param {string} id */
export function runLink(id) {
  return h("a.name", { href: url(["runs", id]), title: id }, id);
}

/** @param {string} name */
export function workflowLink(name) {
  return h("a.name", { href: url(["workflows", name]), title: name }, name);
}

/** @param {Child} text */
export function tag(text) {
  return h("span.tag", text);
}

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {string} [style] Classes: `main` takes the spare width, `wide` is left out on a phone, `end` aligns right.
 */

/**
 * A table that can be given new rows.
 * @template Row
 * @param {Column<Row>[]} columns @param {(row: Row) => string | number} keyOf @param {HTMLElement} whenEmpty
 */
export function table(columns, keyOf, whenEmpty) {
  const headings = columns.map(({ title, style }) => h("th", { class: style, scope: "col" }, title));
  const body = h("tbody");
  const grid = h("table", h("thead", h("tr", headings)), body);
  const cells = (/** @type {Row} */ row) => columns.map(({ cell, style }) => h("td", { class: style }, cell(row)));
  return {
    element: h("div.table", grid, whenEmpty),
    /** @param {Row[]} rows */
    show(rows) {
      showEach(body, rows, keyOf, (row) => h("tr", cells(row)));
      [grid.hidden, whenEmpty.hidden] = [rows.length === 0, rows.length > 0];
      return this.element;
    },
  };
}

/**
 * Links to the first and the next page of a list.
 * @param {string} parameter What holds the cursor in the URL.
 * @param {string | number | null} next @param {string} [summary]
 */
export function pager(parameter, next, summary) {
  const isFirst = !new URLSearchParams(location.search).has(parameter);
  if (isFirst && next === null) return null;
  /** @param {string} label @param {string | false} href */
  const link = (label, href) => h("a.button", { href, "aria-disabled": !href && "true" }, label);
  return h(
    "nav.pager",
    { "aria-label": "Pages" },
    h("span", summary),
    link("First page", !isFirst && here({ [parameter]: null })),
    link("Next page", next !== null && here({ [parameter]: next })),
  );
}
