// The search box of a list. What was searched for is in the URL.

import { h } from "../lib/dom.js";
import { here, navigate } from "../lib/url.js";
import { icon } from "./icons.js";

/** @param {string} label @param {string} placeholder @param {string} value */
export function searchBox(label, placeholder, value) {
  const input = h("input", { id: "search", type: "search", "aria-label": label, placeholder, value });
  input.spellcheck = false;
  input.setSelectionRange(value.length, value.length);
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    navigate(here({ search: input.value.trim(), after: null }));
  };
  return h("form.search", { role: "search", submit }, icon("search"), input, h("kbd", { "aria-hidden": "true" }, "/"));
}
