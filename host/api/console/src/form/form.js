// A form for a JSON Schema. The daemon is the one validator, and its faults are shown beside their fields.

import { ApiError } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { keysOf } from "../lib/json.js";
import { explain } from "../ui/text.js";
import { fieldFor, focusIn } from "./fields.js";

/** @import { Field } from "./fields.js" */

/**
 * @template Value
 * @typedef {object} FormOptions
 * @property {string} label Of the button.
 * @property {(value: Value) => Promise<unknown>} submit
 * @property {Schema | null} [schema] With none, the value is typed as JSON, and blank is null.
 * @property {string} [name] What to call the value, if it is not an object with fields.
 * @property {unknown} [initial]
 * @property {HTMLElement} [extra] Further fields, which `submit` reads for itself.
 * @property {boolean} [offerJson] Lets the user type what the fields cannot say.
 * @property {boolean} [danger]
 */

/** @template Value @param {FormOptions<Value>} options */
export function schemaForm({ label, submit, schema, name = "Value", initial, extra, offerJson, danger }) {
  /** @param {Schema} root @param {unknown} value */
  const build = (root, value) => fieldFor(root, value, { root, label: name, required: Boolean(schema), depth: 0 });
  let field = build(schema ?? {}, initial);
  let isJson = false;

  /** Reads the value, or gives nothing if a field has complained. */
  const read = () => {
    for (const faults of form.querySelectorAll(".faults")) faults.replaceChildren();
    for (const control of form.querySelectorAll("[aria-invalid]")) control.ariaInvalid = null;
    const value = field.read();
    return focusOnFault(form) ? undefined : { value };
  };

  const toggle = () => {
    const [old, typed] = [field, read()];
    if (!typed) return;
    isJson = !isJson;
    field = build(isJson ? {} : (schema ?? {}), typed.value);
    old.element.replaceWith(field.element);
    toggler.textContent = isJson ? "Edit as a form" : "Edit as JSON";
  };

  const send = async (/** @type {Event} */ event) => {
    event.preventDefault();
    const typed = !button.ariaDisabled && read();
    if (!typed) return;
    button.ariaDisabled = "true";
    try {
      await submit(/** @type {Value} */ (typed.value ?? null));
    } catch (error) {
      alert.append(h("p", explain(placeFaults(error, field))));
      focusOnFault(form);
    }
    button.ariaDisabled = null;
  };

  const alert = h("div.faults.alert", { role: "alert" });
  const button = h(danger ? "button.danger" : "button.primary", { type: "submit" }, label);
  const toggler = h("button.quiet", { type: "button", click: toggle }, "Edit as JSON");
  const footer = h("footer", button, schema && offerJson && toggler);
  const form = h("form", { novalidate: true, submit: send }, field.element, extra, alert, footer);
  return form;
}

/** @param {HTMLElement} form @returns {boolean} Whether there is one. */
function focusOnFault(form) {
  const invalid = form.querySelector("[aria-invalid]");
  if (invalid) focusIn(invalid);
  return invalid !== null;
}

/**
 * Gives each line `/pointer: fault` of a refusal to the nearest field, and returns what is left to say.
 * @param {unknown} error @param {Field} root
 */
function placeFaults(error, root) {
  if (!(error instanceof ApiError) || error.status !== 400) return error;
  const rest = error.message.split("\n").filter((line) => {
    const [, pointer, fault] = /^(\/.*?): (.*)$/.exec(line) ?? [];
    if (pointer === undefined || fault === undefined) return true;
    const missing = /^"(.*)" is a required property$/.exec(fault)?.[1];
    let field = root;
    for (const key of [...keysOf(pointer), ...(missing === undefined ? [] : [missing])]) {
      const child = field.child?.(key);
      if (!child) return field.complain(line);
      field = child;
    }
    return field.complain(missing === undefined ? fault : "this is required");
  });
  return rest.join("\n");
}
