// Turns a JSON Schema into a tree of labelled fields.

import { h, uniqueId } from "../lib/dom.js";
import { member } from "../lib/json.js";
import { icon } from "../ui/icons.js";
import { explain, humanize } from "../ui/text.js";
import { controlFor } from "./controls.js";
import { shapeOf } from "./schema.js";

/** @import { Shape } from "./schema.js" */

/** Below this depth a value is typed as JSON, which also ends a schema that refers to itself. */
const MAX_DEPTH = 4;

/**
 * @typedef {object} Field
 * @property {HTMLElement} element
 * @property {() => unknown} read Gives undefined if it is blank. If it makes no sense, it complains.
 * @property {(fault: unknown) => void} complain
 * @property {(key: string) => Field | undefined} [child]
 */

/** @typedef {{ root: Schema, label: string, required: boolean, depth: number }} Place */

/** @param {unknown} schema @param {unknown} given @param {Place} place @returns {Field} */
export function fieldFor(schema, given, place) {
  const shape = shapeOf(schema, place.root);
  const { properties, items, prefixItems, title } = shape.schema;
  const initial = given === undefined ? shape.schema.default : given;
  const here = { ...place, label: title ?? place.label };
  if (place.depth < MAX_DEPTH && !shape.choices) {
    if (shape.type === "object" && properties) return objectField(shape, initial, here);
    if (shape.type === "array" && items && !Array.isArray(items) && !prefixItems)
      return listField(shape, initial, here);
  }
  return singleField(shape, initial, here);
}

/** A label, a hint and room for faults, around a control or a group. @param {HTMLElement} control */
function frame(control, /** @type {Shape} */ { schema }, /** @type {Place} */ { label, required }, isBare = false) {
  const id = (control.id = uniqueId());
  const faults = h("div.faults", { id: `${id}-faults` });
  control.setAttribute("aria-labelledby", `${id}-label`);
  control.setAttribute("aria-describedby", `${id}-hint ${faults.id}`);
  const heading = h(
    "div.label",
    h("label", { id: `${id}-label`, for: id }, label),
    !required && schema.default === undefined && h("span", "optional"),
  );
  const hint = h("p.hint", { id: `${id}-hint` }, schema.description);
  heading.hidden = isBare;
  return {
    element: h("div.field", heading, hint, control, faults),
    complain(/** @type {unknown} */ fault) {
      control.ariaInvalid = "true";
      faults.append(h("p", explain(fault)));
    },
  };
}

/** @param {Shape} shape @param {unknown} initial @param {Place} place @returns {Field} */
function singleField(shape, initial, place) {
  const control = controlFor(shape, initial);
  const field = frame(control.element, shape, place);
  const read = () => {
    try {
      const value = control.read();
      return value === undefined && place.required && shape.nullable ? null : value;
    } catch (error) {
      return field.complain(error);
    }
  };
  return { ...field, read };
}

/** @param {Shape} shape @param {unknown} initial @param {Place} place @returns {Field} */
function objectField(shape, initial, place) {
  const fields = new Map(
    Object.entries(shape.schema.properties ?? {}).map(([key, schema]) => {
      const required = shape.schema.required?.includes(key) ?? false;
      const inner = { root: place.root, label: humanize(key), required, depth: place.depth + 1 };
      return [key, fieldFor(schema, member(initial, key), inner)];
    }),
  );
  const elements = [...fields.values()].map((field) => field.element);
  const read = () => {
    const members = [...fields].map(([key, field]) => [key, field.read()]).filter(([, value]) => value !== undefined);
    const isBlank = members.every(([, value]) => ["null", "[]", "{}"].includes(JSON.stringify(value)));
    if (isBlank && !place.required) return undefined;
    return isBlank && shape.nullable ? null : Object.fromEntries(members);
  };
  const group = h("div.group", { role: "group" }, elements);
  return { ...frame(group, shape, place, place.depth === 0), read, child: (key) => fields.get(key) };
}

/** @param {Shape} shape @param {unknown} initial @param {Place} place @returns {Field} */
function listField(shape, initial, place) {
  /** @type {Field[]} */
  const fields = [];
  const add = (/** @type {unknown} */ value) => {
    const field = fieldFor(shape.schema.items, value, { ...place, required: true, depth: place.depth + 1 });
    const remove = () => {
      fields.splice(fields.indexOf(field), 1);
      row.remove();
      adder.focus();
    };
    const remover = h("button.quiet", { type: "button", "aria-label": "Remove", click: remove }, icon("close"));
    const row = h("div.item", field.element, remover);
    fields.push(field);
    adder.before(row);
    return row;
  };
  const click = () => focusIn(add(undefined));
  const adder = h(
    "button.small",
    { type: "button", "aria-label": `Add to ${place.label}`, click },
    icon("plus"),
    "Add",
  );
  const list = h("div.list", { role: "group" }, adder);
  if (Array.isArray(initial)) initial.forEach(add);
  const read = () => (fields.length > 0 || place.required ? fields.map((field) => field.read() ?? null) : undefined);
  return { ...frame(list, shape, place), read, child: (key) => fields[Number(key)] };
}

/** Puts the cursor in a control, or in the first one of a group. @param {Element} element */
export function focusIn(element) {
  const control = element.querySelector("input, select, textarea") ?? element;
  if (control instanceof HTMLElement) control.focus();
}
