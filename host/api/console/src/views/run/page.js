// The page of one run: what all its tabs share.

import { ApiError } from "../../lib/api.js";
import { h, show } from "../../lib/dom.js";
import { url } from "../../lib/url.js";
import { facts, pageHeader, runLink, tag, workflowLink } from "../../ui/layout.js";
import { statusBadge } from "../../ui/status.js";
import { explain, sentence } from "../../ui/text.js";
import { date, elapsed } from "../../ui/time.js";
import { failureBlock } from "../../ui/value.js";
import { runActions } from "./actions.js";
import { followRun } from "./follow.js";
import { overview } from "./overview.js";
import { attributes, history, logs } from "./records.js";
import { steps, timeline } from "./spans.js";
import { streams } from "./streams.js";

/** @import { Visit } from "../../router.js" */

/** @typedef {(visit: Visit, id: string) => { element: HTMLElement, refresh: (run: Api.Run) => Promise<void> }} Tab */

/** @type {Map<string, Tab>} */
const TABS = new Map(Object.entries({ overview, timeline, steps, streams, attributes, logs, history }));

/** @param {Visit} visit @param {string} id */
export async function run(visit, id, chosen = "overview") {
  const tab = TABS.get(chosen)?.(visit, id);
  if (!tab) throw new ApiError(404, `a run has no tab \`${chosen}\``);
  const [status, actions, summary] = [h("div", { role: "status" }), h("div.contents"), h("div.contents")];
  await followRun(id, visit.signal, async (run) => {
    await tab.refresh(run);
    show(status, [run.status, run.canceling], () => [statusBadge(run.status), run.canceling && tag("canceling")]);
    show(actions, [run.status, run.digest], () => runActions(run));
    show(summary, [run.status, run.digest, run.stats, run.failure, run.warnings], () => summarize(run));
  });
  const links = [...TABS.keys()].map((name) => {
    const href = url(name === "overview" ? ["runs", id] : ["runs", id, name]);
    return h("a", { id: `tab-${name}`, href, "aria-current": name === chosen && "page" }, sentence(name));
  });
  return [
    pageHeader(id, { section: "runs", beside: status, actions }),
    summary,
    h("nav.tabs", { "aria-label": "Parts of the run" }, links),
    tab.element,
  ];
}

/** @param {Api.Run} run */
function summarize(run) {
  const { stats, options, failure, warnings = [] } = run;
  const strip = facts({
    Workflow: workflowLink(run.workflow),
    Version: `${run.version === null ? run.digest.slice(0, 12) : `v${run.version}`}${options.pinned ? ", pinned" : ""}`,
    Duration: elapsed(run),
    Key: options.key,
    Parent: run.parent && runLink(run.parent),
    Attempt: run.attempt > 1 && run.attempt,
    Starts: !stats.start_time && options.start_at && date(options.start_at),
    [stats.start_time ? "Started" : "Created"]: date(stats.start_time ?? stats.create_time),
    Ended: stats.end_time && date(stats.end_time),
  });
  const notes = warnings.map((text) => h("div.failure", { "data-status": "HALTED" }, h("p", explain(text))));
  return [h("div.strip", strip), failure && failureBlock(failure, run.status), notes];
}
