// What halted runs wait for people to answer.

import { get } from "../lib/api.js";
import { h, show, showEach } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { navigate, url } from "../lib/url.js";
import { card, emptyState, facts, pageHeader, pager, runLink, table, workflowLink } from "../ui/layout.js";
import { statusBadge } from "../ui/status.js";
import { humanize } from "../ui/text.js";
import { date, relative } from "../ui/time.js";
import { labelledJson } from "../ui/value.js";
import { askCard, askKey, mayAnswer } from "./ask.js";
import { followRun } from "./run/follow.js";

/** @import { Visit } from "../router.js" */
/** @import { Column } from "../ui/layout.js" */

/** @param {Api.Ask} ask */
const address = (ask) => url(["inbox", ask.run, ask.name]);

/** @type {Column<Api.Ask>[]} */
const COLUMNS = [
  {
    title: "Task",
    style: "main",
    cell: (ask) => [
      h("a.name", { href: address(ask) }, ask.message ?? humanize(ask.action)),
      h("p.about", `${ask.action} · ${ask.workflow} · ${ask.run}`),
    ],
  },
  { title: "For", style: "wide", cell: (ask) => h("span.name", ask.assignees.join(", ") || "Anyone") },
  { title: "Due", style: "wide end", cell: (ask) => (ask.deadline ? relative(ask.deadline) : "–") },
  { title: "Asked", style: "wide end", cell: (ask) => relative(ask.since) },
  { title: "", cell: (ask) => h("a.button.small", { href: address(ask) }, mayAnswer(ask) ? "Answer" : "View") },
];

/** @param {Visit} visit */
export async function inbox({ query, signal }) {
  const whenEmpty = emptyState(
    "inbox",
    "Nothing is waiting",
    "When a run halts for a person, its question shows here.",
  );
  const [list, pages] = [table(COLUMNS, askKey, whenEmpty), h("div.contents")];
  await live(signal, async () => {
    /** @type {{ asks: Api.Ask[], next: string | null }} */
    const { asks, next } = await get(["asks"], { after: query.get("after") }, signal);
    list.show(asks);
    show(pages, next, () => pager("after", next));
  });
  return [pageHeader("Inbox", { about: "Halted runs, and what they ask." }), h("div.card", list.element), pages];
}

/** One ask, beside the run that it belongs to. @param {Visit} visit @param {string} id @param {string} name */
export async function task({ signal }, id, name) {
  const [question, context] = [h("div"), h("div.body")];
  const over = () =>
    h("div.card", emptyState("SUCCESSFUL", "This task is not open", "See what became of it in ", runLink(id), "."));
  const draw = (/** @type {Api.Ask | undefined} */ ask) =>
    ask ? askCard(ask, () => navigate(url(["inbox"]))) : over();
  await followRun(id, signal, async (run) => {
    showEach(question, [run.asks?.find((ask) => ask.name === name)], (ask) => (ask ? askKey(ask) : ""), draw);
    show(context, [run.status, run.input], () => [
      facts({
        Run: runLink(id),
        Status: statusBadge(run.status),
        Workflow: workflowLink(run.workflow),
        Created: date(run.stats.create_time),
      }),
      labelledJson("Input", run.input),
    ]);
  });
  return [pageHeader(id, { section: "inbox" }), h("div.columns", question, card("About the run", context))];
}
