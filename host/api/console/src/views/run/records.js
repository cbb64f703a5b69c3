// What a run has stored: its attributes, its log and its history.

import { get } from "../../lib/api.js";
import { h, show, showEach } from "../../lib/dom.js";
import { excerpt, member } from "../../lib/json.js";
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
  /** The `seq` of the last event that was read. */
  let last = Number(query.get("after") ?? -1);
  /** @param {Api.Log} log */
  const line = ({ time, source, text }) => h("div", clock(time), h("span.name", source), h("pre", text));
  return {
    element: h("div.stack", h("div.card", lines, whenEmpty), pages),
    async refresh(run) {
      while (last + 1 < run.events && lines.childElementCount < LOGS_PER_PAGE) {
        /** @type {{ logs: Api.Log[], next: string | null }} */
        const { logs, next } = await get(["runs", id, "logs"], { after: last < 0 ? null : last }, signal);
        const room = LOGS_PER_PAGE - lines.childElementCount;
        lines.append(...logs.slice(0, room).map(line));
        const unshown = logs[room];
        last = unshown ? unshown.seq - 1 : Number(next ?? Math.max(run.events - 1, logs.at(-1)?.seq ?? 0));
      }
      whenEmpty.hidden = lines.childElementCount > 0;
      show(pages, last + 1 < run.events, (hasMore) => pager("after", hasMore ? String(last) : null));
    },
  };
}

/** @type {Tab} */
export function history({ query, signal }, id) {
  const [rows, pages] = [h("div.rows"), h("div.contents")];
  const page = { after: query.get("after"), limit: EVENTS_PER_PAGE };
  return {
    element: h("div.stack", h("div.card.events", rows), pages),
    async refresh() {
      /** @type {{ events: Api.HistoryEntry[], next: string | null }} */
      const { events, next } = await get(["runs", id, "history"], page, signal);
      showEach(rows, events, ({ seq }) => seq, eventRow);
      show(pages, next, () => pager("after", next));
    },
  };
}

/** @param {Api.HistoryEntry} entry */
function eventRow({ seq, time, by, kind, event }) {
  const details = member(event, kind) ?? {};
  const title = h("span.line", h("span.seq", seq), h("span.name", humanize(kind)), by && tag(by));
  return fold([title, h("span.about", excerpt(details, 200)), h("span.took", clock(time))], () => jsonBlock(details));
}
