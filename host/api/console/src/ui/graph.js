// The graph of a run or workflow. The daemon draws it, and it is shown as an image, in which no script can run.

import { ApiError, getText } from "../lib/api.js";
import { h, show } from "../lib/dom.js";
import { here } from "../lib/url.js";
import { card } from "./layout.js";
import { explain } from "./text.js";

/** @import { Query } from "../lib/url.js" */

const DIRECTIONS = { lr: "Across", tb: "Down" };

/** @param {string[]} path Of the run or workflow. @param {AbortSignal} signal @param {Query} [query] */
export function graphCard(path, signal, query) {
  const asked = new URLSearchParams(location.search).get("direction");
  const direction = asked ?? (matchMedia("(width < 760px)").matches ? "tb" : "lr");
  const choices = Object.entries(DIRECTIONS).map(([value, label]) =>
    h("a", { id: value, href: here({ direction: value }), "aria-current": value === direction && "true" }, label),
  );
  const image = h("img", { alt: `The graph of ${path.at(-1)}`, hidden: true });
  // It shrinks to fit for as long as it can be read, and then scrolls.
  image.addEventListener("load", () => (image.style.minWidth = `${image.naturalWidth * 0.7}px`));
  const trouble = h("div");
  return {
    element: card("Graph", h("div.graph", image, trouble), h("nav.segments", { "aria-label": "Direction" }, choices)),
    async refresh() {
      try {
        const svg = await getText([...path, "graph.svg"], { ...query, direction }, signal);
        [image.src, image.hidden] = [`data:image/svg+xml,${encodeURIComponent(svg)}`, false];
        trouble.replaceChildren();
      } catch (error) {
        // A graph that cannot be drawn should not take the rest of the page with it.
        if (!(error instanceof ApiError) || error.status === 0 || error.status === 503) throw error;
        image.hidden = true;
        show(trouble, error.message, (message) => h("p.about", explain(message)));
      }
    },
  };
}
