// Wording.

import { h } from "../lib/dom.js";

/** @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** A label for a name such as `extra_data`. @param {string} name */
export function humanize(name) {
  return sentence(name.replaceAll("_", " "));
}

/** @param {number} count @param {string} noun */
export function counted(count, noun) {
  return `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;
}

/** An error's message, in which the daemon puts names in backticks. @param {unknown} error */
export function explain(error) {
  const message = sentence(error instanceof Error ? error.message : String(error));
  return message.split(/`([^`]*)`/).map((part, place) => (place % 2 === 0 ? part : h("code", part)));
}
