// The callback URLs that a run has handed out, and that still work.

import { ApiError, get } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { card, table, tag } from "../../ui/layout.js";
import { relative } from "../../ui/time.js";
import { copyButton } from "../../ui/value.js";

/** @import { Column } from "../../ui/layout.js" */

const MAX_SHOWN = 20;

/** @type {Column<Api.Callback>[]} */
const COLUMNS = [
  {
    title: "For",
    style: "main",
    cell: ({ name, ask, once }) => h("div.line", h("span.name", name), ask && tag("ask"), once && tag("one use")),
  },
  { title: "Expires", style: "end", cell: ({ expires_at }) => (expires_at ? relative(expires_at) : "Never") },
  {
    title: "URL",
    style: "end",
    cell: ({ url }) => (url ? copyButton(url, "Copy the URL") || h("code", url) : "Hidden"),
  },
];

/** @param {string} id @param {AbortSignal} signal */
export function callbackCard(id, signal) {
  const list = table(COLUMNS, ({ name, url }) => url ?? name, h("div"));
  const element = card("Callback URLs", list.element);
  element.hidden = true;
  return {
    element,
    async refresh() {
      try {
        /** @type {{ callbacks: Api.Callback[] }} */
        const { callbacks } = await get(["runs", id, "callbacks"], {}, signal);
        list.show(callbacks.slice(-MAX_SHOWN));
        element.hidden = callbacks.length === 0;
      } catch (error) {
        // While a daemon of the first release is alive, the route is refused and no run has a URL.
        if (!(error instanceof ApiError && error.status === 409)) throw error;
      }
    },
  };
}
