// Brief news of what an action did.

import { h } from "../lib/dom.js";
import { icon } from "./icons.js";
import { explain } from "./text.js";

export const toasts = h("div.toasts", { role: "status" });

/** An error, or news with warnings, stays for longer. @param {unknown} news @param {string[]} warnings */
export function toast(news, warnings = []) {
  const success = warnings.length > 0 ? "HALTED" : "SUCCESSFUL";
  const status = news instanceof Error ? "FAILED" : success;
  const text = [explain(news), ...warnings].join(". Warning: ");
  const element = h("div.toast", { "data-status": status }, icon(status), h("span", text));
  toasts.replaceChildren(element);
  setTimeout(() => element.remove(), status === "SUCCESSFUL" ? 4000 : 12_000);
}

/** A button that acts at once. @param {string} label @param {string} done @param {() => Promise<unknown>} act */
export function actionButton(label, done, act) {
  const click = async () => {
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    await act().then(() => toast(done), toast);
    button.ariaDisabled = null;
  };
  const button = h("button", { click }, label);
  return button;
}
