// Dialogs and menus.

import { schemaForm } from "../form/form.js";
import { h, uniqueId } from "../lib/dom.js";
import { icon } from "./icons.js";
import { toast } from "./toast.js";

/** @import { FormOptions } from "../form/form.js" */

/** @param {string} title @param {Child[]} content */
export function openDialog(title, ...content) {
  const dismiss = h("button.quiet.dismiss", { "aria-label": "Close", click: () => dialog.close() }, icon("close"));
  const dialog = h(
    "dialog",
    { "aria-label": title, close: () => dialog.remove() },
    h("h2", title),
    ...content,
    dismiss,
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks for the details of an action, or only whether to go ahead. It stays open until the action has succeeded.
 * @template Value
 * @param {FormOptions<Value> & { about: string, done?: string }} options
 */
export function askFirst({ about, done, submit, schema = { properties: {} }, ...options }) {
  const form = schemaForm({
    ...options,
    schema,
    submit: async (/** @type {Value} */ value) => {
      const reply = /** @type {Partial<Api.Run> | undefined} */ (await submit(value));
      dialog.close();
      if (done) toast(done, reply?.warnings);
    },
  });
  const dialog = openDialog(options.label, h("p.about", about), form);
  // With no field to fill, a stray Enter should not be what deletes something.
  if (options.danger && document.activeElement?.matches("[type=submit]")) {
    /** @type {HTMLElement} */ (dialog.lastElementChild).focus();
  }
}

/** @param {string} label @param {HTMLButtonElement[]} buttons */
export function menu(label, buttons) {
  const id = uniqueId();
  const list = h("div.menu", { id, popover: true, click: () => list.hidePopover() }, buttons);
  const place = () => {
    const { bottom, right } = opener.getBoundingClientRect();
    list.style.setProperty("--top", `${bottom + scrollY}px`);
    list.style.setProperty("--right", `${right}px`);
  };
  const opener = h("button", { popovertarget: id, click: place }, label, icon("down"));
  return [opener, list];
}
