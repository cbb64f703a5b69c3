// Shows JSON values and failures.

import { h } from "../lib/dom.js";
import { excerpt, isObject, pretty } from "../lib/json.js";
import { icon } from "./icons.js";
import { toast } from "./toast.js";

/** More than this is shown only on request, and without colours. */
const MAX_CHARACTERS = 20_000;
const TOKEN = /("(?:[^"\\]|\\.)*":?|-?\d[\d.eE+-]*|true|false|null)/;

/** @param {string} text */
function highlight(text) {
  const kind = (/** @type {string} */ token) =>
    token.endsWith(":") ? "key" : token.startsWith('"') ? "string" : "literal";
  return text.split(TOKEN).map((part, place) => (place % 2 === 0 ? part : h("span", { class: kind(part) }, part)));
}

/** @param {unknown} value */
export function jsonBlock(value) {
  const text = pretty(value);
  const isLong = text.length > MAX_CHARACTERS;
  const code = h("pre", isLong ? `${text.slice(0, MAX_CHARACTERS)}…` : highlight(text));
  const showAll = () => {
    code.textContent = text;
    more.remove();
  };
  const more = h("button.small", { click: showAll }, `Show all ${text.length.toLocaleString()} characters`);
  return h("div.json", code, copyButton(text, "Copy"), isLong && more);
}

/** Nothing over plain HTTP to another machine, where there is no clipboard. @param {string} text @param {string} label */
export function copyButton(text, label) {
  const copy = () => navigator.clipboard.writeText(text).then(() => toast("Copied"));
  return isSecureContext && h("button.quiet.copy", { "aria-label": label, click: copy }, icon("copy"));
}

/** Nothing, if there is no value. @param {string} label @param {unknown} value */
export function labelledJson(label, value) {
  return value !== undefined && h("div.labelled", h("h3", label), jsonBlock(value));
}

/** The members of objects, each as a short chip. @param {unknown[]} objects */
export function chips(...objects) {
  const members = objects.filter(isObject).flatMap(Object.entries);
  return members.slice(0, 4).map(([key, value]) => h("span.chip", h("span", key), " ", excerpt(value, 40)));
}

/** @param {Api.Failure} failure @param {Api.Status} status Gives the colour. */
export function failureBlock({ kind, message, details, stack }, status = "FAILED") {
  return h(
    "div.failure",
    { "data-status": status },
    h("p", h("strong", kind), " ", message),
    details !== undefined && h("details", h("summary", "Details"), jsonBlock(details)),
    stack && h("details", h("summary", "Stack trace"), h("pre", stack)),
  );
}
