// What a run has stored: its attributes, its log and its history.

import { get } from "../../lib/api.js";
import { h, show, showEach } from "../../lib/dom.js";
import { excerpt } from "../../lib/json.js";
import { emptyState, fold, pager, table, tag } from "../../ui/layout.js";
import { humanize } from "../../ui/text.js";
import { clock } from "../../ui/time.js";
import { jsonBlock } from "../../ui/value.js";

/** @import { Column } from "../../ui/layout.js" */
/** @import { Tab } from "./page.js" */

const EVENTS_PER_PAGE = 200;
const LOGS_PER_PAGE = 1000;

/** @type {Tab} */
export function attributes({ signal }, id) {
  /** @type {Column<[string, unknown]>[]} */
  const columns = [
    { title: "Key", cell: ([key]) => h("strong.attribute", key) },
    { title: "Value", style: "main", cell: ([, value]) => jsonBlock(value) },
  ];
  const whenEmpty = emptyState("runs", "No attributes", "The values that the workflow keeps show here.");
  const list = table(columns, ([key]) => key, whenEmpty);
  return {
    element: h("div.card", list.element),
    refresh: async () => void list.show(Object.entries(await get(["runs", id, "attributes"], {}, signal))),
  };
}

/** @type {Tab} */
export function logs({ query, signal }, id) {
  const whenEmpty = emptyState("runs", "Nothing was printed", "What states and steps print shows here.");
  const [lines, pages] = [h("div.logs", { role: "log" }), h("div.contents")];
  let from = Number(query.get("from"));
  /** @param {Api.Log} log */
  const line = ({ time, source, text }) => h("div", clock(time), h("span.name", source), h("pre", text));
  return {
    element: h("div.stack", h("div.card", lines, whenEmpty), pages),
    async refresh(run) {
      while (from < run.events && lines.childElementCount < LOGS_PER_PAGE) {
        /** @type {{ logs: Api.Log[], next: number | null }} */
        const { logs, next } = await get(["runs", id, "logs"], { from }, signal);
        const room = LOGS_PER_PAGE - lines.childElementCount;
        lines.append(...logs.slice(0, room).map(line));
        from = logs[room]?.seq ?? next ?? Math.max(run.events, (logs.at(-1)?.seq ?? 0) + 1);
      }
      whenEmpty.hidden = lines.childElementCount > 0;
      show(pages, from < run.events, (hasMore) => pager("from", hasMore ? from : null));
    },
  };
}

/** @type {Tab} */
export function history({ query, signal }, id) {
  const [rows, pages] = [h("div.rows"), h("div.contents")];
  const page = { from: query.get("from"), limit: EVENTS_PER_PAGE };
  return {
    element: h("div.stack", h("div.card.events", rows), pages),
    async refresh() {
      /** @type {{ events: Api.Recorded[], next: number | null }} */
      const { events, next } = await get(["runs", id, "history"], page, signal);
      showEach(rows, events, ({ seq }) => seq, eventRow);
      show(pages, next, () => pager("from", next));
    },
  };
}

/** @param {Api.Recorded} recorded */
function eventRow({ seq, time, by, event }) {
  const [kind = "", details] = Object.entries(event)[0] ?? [];
  const title = h("span.line", h("span.seq", seq), h("span.name", humanize(kind)), by && tag(by));
  return fold([title, h("span.about", excerpt(details, 200)), h("span.took", clock(time))], () => jsonBlock(details));
}
