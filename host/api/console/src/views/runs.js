// The list of runs.

import { ApiError, get } from "../lib/api.js";
import { h, show } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { may } from "../lib/session.js";
import { quoted, url } from "../lib/url.js";
import { icon } from "../ui/icons.js";
import { emptyState, pageHeader, pager, runLink, table, workflowLink } from "../ui/layout.js";
import { searchBox } from "../ui/search.js";
import { statusBadge, statusTiles } from "../ui/status.js";
import { counted, explain } from "../ui/text.js";
import { elapsed, relative } from "../ui/time.js";
import { chips } from "../ui/value.js";

/** @import { Visit } from "../router.js" */
/** @import { Column } from "../ui/layout.js" */

/** A search may read every index entry, so it is repeated less often than a plain list. */
const SEARCH_PAUSE_MS = 20_000;

/** @type {Column<Api.ListedRun>[]} */
const COLUMNS = [
  { title: "Status", cell: (run) => statusBadge(run.status) },
  {
    title: "Run",
    style: "main",
    cell: (run) => h("div.line", runLink(run.id), chips(run.attributes, run.user_metadata)),
  },
  { title: "Workflow", style: "wide", cell: (run) => workflowLink(run.workflow) },
  { title: "Started", style: "end", cell: ({ stats }) => (stats.start_time ? relative(stats.start_time) : "Not yet") },
  { title: "Duration", style: "wide end", cell: elapsed },
];

/** A query stays as it is. Any other text is looked for in ids and workflow names. @param {string} search */
function asQuery(search) {
  if (search === "" || /[=<>]|\s(like|between|is)\s|\sin\s*\(|\border\s+by\s/i.test(search)) return search;
  const pattern = quoted(`%${search.replace(/[\\%_]/g, "\\$&")}%`);
  return `id LIKE ${pattern} OR workflow LIKE ${pattern}`;
}

/** @param {Visit} visit */
export async function runs({ query: params, signal }) {
  const [status, search, after] = [params.get("status") ?? "", params.get("search") ?? "", params.get("after")];
  const query = asQuery(search);
  const whenEmpty =
    status || search || after
      ? emptyState("search", "No runs match", h("a", { href: url(["runs"]) }, "Show all runs"))
      : emptyState("runs", "No runs yet", "Start one here, or with ", h("code", "reprise start WORKFLOW"), ".");
  const list = table(COLUMNS, (run) => run.id, whenEmpty);
  const [tiles, pages] = [h("div.contents"), h("div.contents")];

  const refresh = async () => {
    /** @type {[Api.Counts, { runs: Api.ListedRun[], next: string | null }]} */
    const [counts, page] = await Promise.all([
      get(["counts"], { query }, signal),
      get(["runs"], { status, query, after }, signal),
    ]);
    const total = status ? counts.statuses[/** @type {Api.Status} */ (status)] : counts.total;
    show(tiles, counts, () => statusTiles(counts, search, status));
    list.show(page.runs);
    const summary = total ? `${page.runs.length} of ${counted(total, "run")}` : "";
    show(pages, [page.next, summary], () => pager("after", page.next, summary));
    return query ? SEARCH_PAUSE_MS : undefined;
  };
  await live(signal, refresh).catch((error) => {
    if (!(error instanceof ApiError && error.status === 400)) throw error;
    list.element.replaceChildren(
      h("div", { role: "alert" }, emptyState("alert", "Correct the search", explain(error))),
    );
  });

  const starter = may("operate") && h("a.button.primary", { href: url(["workflows"]) }, icon("play"), "Start a run");
  return [
    pageHeader("Runs", { actions: starter }),
    tiles,
    searchBox("Search runs", "Part of an id, or a query: workflow = 'order' AND amount > 100", search),
    h("div.card", list.element),
    pages,
  ];
}
