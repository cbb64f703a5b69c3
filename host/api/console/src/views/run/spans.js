// The things that took time in a run: all of them on a timeline, or only the steps.

import { get } from "../../lib/api.js";
import { h, show, showEach } from "../../lib/dom.js";
import { excerpt, isObject } from "../../lib/json.js";
import { emptyState, facts, fold, pager, runLink, tag } from "../../ui/layout.js";
import { statusIcon } from "../../ui/status.js";
import { clock, date, duration, elapsed } from "../../ui/time.js";
import { failureBlock, labelledJson } from "../../ui/value.js";

/** @import { Visit } from "../../router.js" */
/** @import { Tab } from "./page.js" */

const PAGE = 200;
const MAX_ATTEMPTS = 50;

/** @type {Tab} */
export function steps(visit, id) {
  const whenEmpty = emptyState("runs", "No steps", "A step shows here once the workflow starts it.");
  const outcome = (/** @type {Api.Span} */ { failure, output }) => h("span.about", excerpt(failure?.message ?? output));
  const list = spanList(visit, id, "step", outcome, whenEmpty);
  return { element: list.element, refresh: async () => void (await list.refresh()) };
}

/** @type {Tab} */
export function timeline(visit, id) {
  const whenEmpty = emptyState("PENDING", "Nothing has happened yet", "The timeline begins when the run starts.");
  const list = spanList(visit, id, null, bar, whenEmpty);
  const axis = h("div.axis", { "aria-hidden": "true" });
  list.rows.before(axis);
  /** @type {Api.Span[]} */
  let spans = [];

  const fit = () => {
    const now = Date.now();
    const extents = spans.map((span) => ({ start: Date.parse(span.stats.create_time), end: endOf(span) ?? now }));
    const from = Math.min(...extents.map(({ start }) => start));
    const length = Math.max(1, ...extents.map(({ end }) => end - from));
    const bars = list.rows.querySelectorAll("span.bar");
    extents.forEach(({ start, end }, place) => {
      const { style } = /** @type {HTMLElement} */ (bars[place]);
      style.setProperty("--start", String((start - from) / length));
      style.setProperty("--length", String((end - start) / length));
    });
    axis.hidden = spans.length === 0;
    const marks = [0, 0.25, 0.5, 0.75, 1].map((share) => duration(share * length));
    show(axis, marks, () =>
      h(
        "div",
        marks.map((mark) => h("span", mark)),
      ),
    );
  };
  const ticker = setInterval(fit, 1000);
  visit.signal.addEventListener("abort", () => clearInterval(ticker));
  return {
    element: list.element,
    async refresh() {
      spans = await list.refresh();
      fit();
    },
  };
}

/** A canceled span has no end on record, and is drawn as a mark at its start. @param {Api.Span} span */
function endOf({ status, stats }) {
  return status === "RUNNING" ? undefined : Date.parse(stats.end_time ?? stats.create_time);
}

/** @param {Api.Span} span */
function bar({ status, kind }) {
  return h("span.track", h("span.bar", { "data-status": status, "data-kind": kind }));
}

/**
 * @param {Visit} visit @param {string} id @param {string | null} kind
 * @param {(span: Api.Span) => Child} middle @param {HTMLElement} whenEmpty
 */
function spanList({ query, signal }, id, kind, middle, whenEmpty) {
  const [rows, pages] = [h("div.rows"), h("div.contents")];
  const after = query.get("after");
  return {
    rows,
    element: h("div.stack", h("div.card.spans", rows, whenEmpty), pages),
    async refresh() {
      /** @type {{ spans: Api.Span[], next: string | null }} */
      const { spans, next } = await get(["runs", id, "spans"], { kind, after, limit: PAGE }, signal);
      whenEmpty.hidden = spans.length > 0;
      showEach(
        rows,
        spans,
        (_, place) => place,
        (span) => spanRow(span, middle(span), kind === null),
      );
      show(pages, next, () => pager("after", next));
      return spans;
    },
  };
}

/** @param {Api.Span} span @param {Child} middle @param {boolean} amongOtherKinds */
function spanRow(span, middle, amongOtherKinds) {
  const tries = span.attempts.length + Number(span.status === "RUNNING");
  const title = h(
    "span.line",
    { "data-nested": amongOtherKinds && span.kind !== "state" && span.kind !== "update" },
    statusIcon(span.status),
    h("span.name", { title: span.name }, span.name),
    amongOtherKinds && h("span.about", span.kind),
    tries > 1 && tag(`${tries} attempts`),
    span.overridden && tag("override"),
  );
  return fold([title, middle, h("span.took", elapsed(span))], () => spanDetails(span));
}

/** @param {Api.Span} span */
function spanDetails({ stats, run, by, input, output, options, user_metadata, failure, attempts }) {
  const started = date(stats.create_time);
  const hasOptions = isObject(options) && Object.keys(options).length > 0;
  const values = [
    labelledJson("Input", input),
    labelledJson("Output", output),
    hasOptions && labelledJson("Options", options),
    labelledJson("Metadata", user_metadata ?? undefined),
  ];
  return [
    h(
      "div.strip",
      facts({ Started: started, Ended: stats.end_time && date(stats.end_time), Run: run && runLink(run), By: by }),
    ),
    h("div.side-by-side", values),
    failure && !attempts.at(-1)?.failure && failureBlock(failure),
    attempts.length > 0 && attemptList(attempts),
  ];
}

/** @param {Api.Span["attempts"]} attempts */
function attemptList(attempts) {
  const rows = attempts.map(({ start_time, end_time, failure, retry_after }, place) => {
    const took = start_time && ` · ${duration(Date.parse(end_time) - Date.parse(start_time))}`;
    const asked = retry_after && ` · asked for a delay of ${retry_after}`;
    const when = h("span.about", clock(start_time ?? end_time), took, asked);
    const line = h("div.line", statusIcon(failure ? "FAILED" : "SUCCESSFUL"), `Attempt ${place + 1}`, when);
    return h("li", line, failure && failureBlock(failure));
  });
  const title = attempts.length > MAX_ATTEMPTS ? `The last ${MAX_ATTEMPTS} attempts` : "Attempts";
  return h("div.labelled", h("h3", title), h("ol.attempts", rows.slice(-MAX_ATTEMPTS)));
}
