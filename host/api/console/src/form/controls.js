// The controls for single values.

import { h, uniqueId } from "../lib/dom.js";
import { excerpt, isNumber, parse, pretty } from "../lib/json.js";

/** @import { Shape } from "./schema.js" */

/**
 * @typedef {object} Control
 * @property {HTMLElement} element
 * @property {() => unknown} read Gives undefined if it is blank, and throws if it makes no sense.
 */

/** @param {Shape} shape @param {unknown} initial @returns {Control} */
export function controlFor({ schema, type, choices }, initial) {
  if (choices) return select(choices, initial);
  if (type === "boolean") return yesOrNo(initial);
  if (type === "integer" || type === "number") return number(type, initial);
  if (type === "string") return text(schema, typeof initial === "string" ? initial : undefined);
  return json(initial);
}

/** @param {NonNullable<Shape["choices"]>} choices @param {unknown} initial @returns {Control} */
function select(choices, initial) {
  const options = choices.map(({ value, title }) =>
    h("option", { selected: pretty(value) === pretty(initial) }, title ?? excerpt(value)),
  );
  const element = h("select", h("option", { value: "" }, "Choose…"), options);
  return { element, read: () => choices[element.selectedIndex - 1]?.value };
}

/** Not a checkbox, which would say no on behalf of somebody who said nothing. @param {unknown} initial */
function yesOrNo(initial) {
  const name = uniqueId();
  const radio = (/** @type {boolean} */ value) => h("input", { type: "radio", name, checked: initial === value });
  const [yes, no] = [radio(true), radio(false)];
  const element = h("div.choices", { role: "radiogroup" }, h("label", yes, "Yes"), h("label", no, "No"));
  return { element, read: () => (yes.checked ? true : no.checked ? false : undefined) };
}

/** A text box, because a number box rounds. @param {"integer" | "number"} type @param {unknown} initial */
function number(type, initial) {
  const placeholder = type === "integer" ? "A whole number" : "A number";
  const element = h("input", { value: isNumber(initial) && pretty(initial), placeholder, autocomplete: "off" });
  const read = () => {
    const typed = element.value.trim();
    if (typed === "") return undefined;
    if (!/^-?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(typed)) throw new Error(`enter ${placeholder.toLowerCase()}`);
    return parse(typed.replace(/^(-?)0+(?=\d)/, "$1"));
  };
  return { element, read };
}

/** @param {Schema} schema @param {string | undefined} initial @returns {Control} */
function text({ format, maxLength = 0, examples }, initial) {
  const isLong = format === "textarea" || maxLength > 200 || initial?.includes("\n");
  const isMoment = format === "date-time" && initial === undefined;
  const type = isMoment ? "datetime-local" : format === "date" ? "date" : "text";
  const element = isLong ? h("textarea", { rows: 3 }) : h("input", { type, autocomplete: "off" });
  element.placeholder = excerpt(examples?.[0]);
  element.value = initial ?? "";
  const untouched = element.value;
  const read = () => {
    if (element.validity.badInput) throw new Error("finish the date");
    if (element.value === untouched) return initial;
    if (element.value === "") return undefined;
    return isMoment ? new Date(element.value).toISOString() : element.value;
  };
  return { element, read };
}

/** @param {unknown} initial @returns {Control} */
function json(initial) {
  const typed = pretty(initial);
  const rows = Math.min(12, Math.max(2, typed.split("\n").length));
  const element = h("textarea.code", { rows, spellcheck: "false", placeholder: "JSON" }, typed);
  const read = () => {
    try {
      return element.value.trim() === "" ? undefined : parse(element.value);
    } catch (cause) {
      throw new Error(`this is not JSON, in which text has double quotes. ${cause}`, { cause });
    }
  };
  return { element, read };
}
