// The values that a run emits, as they come.

import { get } from "../../lib/api.js";
import { h, show } from "../../lib/dom.js";
import { followStream } from "../../lib/events.js";
import { live } from "../../lib/live.js";
import { here } from "../../lib/url.js";
import { emptyState } from "../../ui/layout.js";
import { counted, explain } from "../../ui/text.js";

/** @import { StreamEvent } from "../../lib/events.js" */
/** @import { Tab } from "./page.js" */

/** Beyond this many, the oldest values leave the page. */
const MAX_SHOWN = 20_000;

/** @type {Tab} */
export function streams({ query, signal }, id) {
  const asText = query.get("view") !== "values";
  const values = valueList(asText);
  const names = h("nav.choices", { "aria-label": "Streams" });
  const other = h("a", { href: here({ view: asText ? "values" : null }) }, asText ? "Show each value" : "Show as text");
  const card = h("section.card", { hidden: true }, h("header", names, other), values.element);
  const whenEmpty = h("div.card", emptyState("runs", "No streams", "The values that the run emits show here."));
  let name = query.get("name");
  let isFollowing = false;

  async function follow() {
    if (name === null || isFollowing) return;
    isFollowing = true;
    try {
      for await (const event of followStream(["runs", id, "streams", name], values.lastId(), signal)) values.add(event);
    } catch (error) {
      values.note(explain(error));
    }
    isFollowing = false;
  }

  // A step may begin a stream with no event in its run, so the list has its own refresh.
  const listed = live(signal, async () => {
    /** @type {{ streams: Api.Stream[] }} */
    const { streams } = await get(["runs", id, "streams"], {}, signal);
    const all = streams.map((stream) => stream.name);
    name ??= all.includes("default") ? "default" : (all[0] ?? null);
    card.hidden = name === null;
    whenEmpty.hidden = name !== null;
    show(names, [all, name], () => all.map((each) => streamLink(each, each === name)));
    // This also goes on after a closed run has been resumed.
    const chosen = streams.find((stream) => stream.name === name);
    if (chosen && chosen.last_id !== values.lastId()) void follow();
    return name === null ? 1000 : undefined;
  });
  return { element: h("div.stack", card, whenEmpty), refresh: () => listed };
}

/** @param {string} name @param {boolean} isChosen */
function streamLink(name, isChosen) {
  return h("a.name", { href: here({ name }), "aria-current": isChosen && "page" }, name);
}

/** @param {boolean} asText Whether to join strings, as for a model's tokens. */
function valueList(asText) {
  const log = h("pre.stream", { role: "log", "aria-label": "Values" });
  const notice = h("p.about.stream-note", { role: "status" });
  /** @type {Map<number, HTMLElement>} */
  const shown = new Map();
  /** @type {number | undefined} */
  let lastId;

  /** @param {number} id */
  function remove(id) {
    shown.get(id)?.remove();
    shown.delete(id);
  }

  /** @param {number} id @param {unknown} value */
  function append(id, value) {
    const isText = asText && typeof value === "string";
    const element = isText ? h("span", value) : h("div", !asText && h("span.seq", id), JSON.stringify(value));
    shown.set(id, log.appendChild(element));
    if (shown.size > MAX_SHOWN) {
      remove(shown.keys().next().value ?? id);
      notice.textContent = `Only the last ${counted(MAX_SHOWN, "value")} are shown.`;
    }
  }

  /** @param {Api.Discard} discard */
  function discard({ ids, step }) {
    const covered = [...shown.keys()].filter((id) => ids.some(([first, last]) => first <= id && id <= last));
    covered.forEach(remove);
    const cause = step === undefined ? "The run went back" : `Step ${step} ran again`;
    if (covered.length > 0) notice.textContent = `${cause}, which discarded ${counted(covered.length, "value")}.`;
  }

  return {
    element: h("div", log, notice),
    lastId: () => lastId,
    /** @param {Child} text */
    note: (text) => notice.replaceChildren(h("span", text)),
    /** @param {StreamEvent} event */
    add({ id, kind, data }) {
      lastId = id ?? lastId;
      if (kind === "message" && id !== undefined) append(id, data);
      if (kind === "discard") discard(/** @type {Api.Discard} */ (data));
    },
  };
}
