// Brief news of what an action did.

import { h } from "../lib/dom.js";
import { icon } from "./icons.js";
import { explain } from "./text.js";

export const toasts = h("div.toasts", { role: "status" });

/** @param {unknown} news An error stays for longer. */
export function toast(news) {
  const status = news instanceof Error ? "FAILED" : "SUCCESSFUL";
  const element = h("div.toast", { "data-status": status }, icon(status), h("span", explain(news)));
  toasts.replaceChildren(element);
  setTimeout(() => element.remove(), news instanceof Error ? 12_000 : 4000);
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
