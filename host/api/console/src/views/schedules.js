// Schedules, and their ticks.

import { exists, get, write } from "../lib/api.js";
import { h, show } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { may } from "../lib/session.js";
import { navigate, url } from "../lib/url.js";
import { askFirst } from "../ui/dialog.js";
import { icon } from "../ui/icons.js";
import { card, emptyState, facts, pageHeader, pager, runLink, table, tag, workflowLink } from "../ui/layout.js";
import { sentence } from "../ui/text.js";
import { date, relative } from "../ui/time.js";
import { actionButton, toast } from "../ui/toast.js";
import { labelledJson } from "../ui/value.js";

/** @import { Visit } from "../router.js" */
/** @import { Column } from "../ui/layout.js" */

/** @param {Api.Schedule} schedule */
function rhythm({ settings: { cron, timezone, every } }) {
  return cron ? [h("code", cron), ` ${timezone ?? "UTC"}`] : `Every ${every}`;
}

/** @type {Column<Api.Schedule>[]} */
const COLUMNS = [
  {
    title: "Schedule",
    style: "main",
    cell: ({ name, settings }) =>
      h("div.line", h("a.name", { href: url(["schedules", name]) }, name), settings.paused && tag("paused")),
  },
  { title: "Workflow", style: "wide", cell: ({ settings }) => workflowLink(settings.workflow) },
  { title: "When", style: "wide", cell: rhythm },
  { title: "Last", style: "wide end", cell: ({ recent: [last] }) => (last ? relative(last.time) : "–") },
  {
    title: "Next",
    style: "end",
    cell: ({ settings, upcoming: [first] }) => (first && !settings.paused ? relative(first) : "–"),
  },
];

/** @type {Column<Api.Schedule["recent"][number]>[]} */
const TICK_COLUMNS = [
  { title: "Outcome", cell: ({ outcome }) => sentence(outcome) },
  { title: "Run", style: "main", cell: ({ run, error }) => (error ? h("p.message", error) : run && runLink(run)) },
  { title: "Tick", style: "end", cell: ({ time }) => relative(time) },
];

/** @param {Visit} visit */
export async function schedules({ query, signal }) {
  const whenEmpty = emptyState(
    "schedules",
    "No schedules yet",
    "A schedule starts a workflow by cron or at an interval.",
  );
  const [list, pages] = [table(COLUMNS, ({ name }) => name, whenEmpty), h("div.contents")];
  await live(signal, async () => {
    /** @type {{ schedules: Api.Schedule[], next: string | null }} */
    const { schedules, next } = await get(["schedules"], { after: query.get("after") }, signal);
    list.show(schedules);
    show(pages, next, () => pager("after", next));
  });
  const actions =
    may("admin") && h("button.primary", { click: () => edit().catch(toast) }, icon("plus"), "New schedule");
  return [pageHeader("Schedules", { actions }), h("div.card", list.element), pages];
}

/** @param {Visit} visit @param {string} name */
export async function schedule({ signal }, name) {
  const whenEmpty = emptyState("schedules", "No ticks yet", "The last few will show here.");
  const ticks = table(TICK_COLUMNS, ({ time }) => time, whenEmpty);
  const [header, body] = [h("div.contents"), h("div.body")];
  await live(signal, async () => {
    /** @type {Api.Schedule} */
    const shown = await get(["schedules", name], {}, signal);
    const { settings, upcoming, recent } = shown;
    show(header, settings, () =>
      pageHeader(name, { section: "schedules", beside: settings.paused && tag("paused"), actions: actions(shown) }),
    );
    show(body, [settings, upcoming], () => [
      facts({
        Workflow: workflowLink(settings.workflow),
        When: rhythm(shown),
        "On overlap": settings.overlap ?? "skip",
        "Missed ticks": settings.missed ?? "latest",
        "Next ticks": !settings.paused && upcoming.map((time) => h("div", date(time))),
      }),
      labelledJson("Input", settings.input),
    ]);
    ticks.show(recent);
  });
  return [header, h("div.columns", card("Recent ticks", ticks.element), card("Settings", body))];
}

/** @param {Api.Schedule} schedule */
function actions(schedule) {
  const path = ["schedules", schedule.name];
  const trigger = async () => {
    /** @type {Api.Run} */
    const run = await write("POST", [...path, "trigger"]);
    navigate(url(["runs", run.id]));
  };
  const remove = () =>
    askFirst({
      label: "Delete schedule",
      about: "It starts no more runs. Those that it has started stay.",
      danger: true,
      submit: () => write("DELETE", path).then(() => navigate(url(["schedules"]))),
    });
  const [verb, done] = schedule.settings.paused ? ["resume", "Resumed"] : ["pause", "Paused"];
  return [
    may("admin") && [
      h("button", { click: remove }, "Delete"),
      h("button", { click: () => edit(schedule).catch(toast) }, "Edit"),
    ],
    may("operate") && [
      actionButton(sentence(verb), done, () => write("POST", [...path, verb])),
      actionButton("Run now", "Started", trigger),
    ],
  ];
}

/** @param {Api.Schedule} [old] With none, it makes a new one. */
async function edit(old) {
  /** @type {{ workflows: Api.Workflow[] }} */
  const { workflows } = await get(["workflows"]);
  /** @type {Record<string, Schema>} */
  const properties = {
    ...(!old && { name: { type: "string" } }),
    workflow: { enum: [...new Set([old?.settings.workflow ?? [], workflows.map(({ name }) => name)].flat())] },
    cron: { type: "string", examples: ["0 9 * * MON-FRI"] },
    timezone: { type: "string", title: "Time zone", examples: ["UTC"] },
    every: { type: "string", examples: ["15m"] },
    input: {},
    overlap: { title: "If the last run is still open", enum: ["skip", "allow", "queue", "cancel"], default: "skip" },
    missed: { title: "Missed ticks to run", enum: ["skip", "latest", "all"], default: "latest" },
  };
  const unshown = Object.fromEntries(Object.entries(old?.settings ?? {}).filter(([key]) => !(key in properties)));
  askFirst({
    label: "Save schedule",
    about: "Give either a cron expression or an interval.",
    schema: { properties, required: ["name", "workflow"] },
    initial: old?.settings,
    submit: async (/** @type {{ name?: string }} */ { name = old?.name, ...settings }) => {
      if (!name) throw new Error("give the schedule a name");
      if (!old && (await exists(["schedules", name])))
        throw new Error(`there is already a schedule \`${name}\`; choose another name`);
      await write("PUT", ["schedules", name], { ...unshown, ...settings });
      navigate(url(["schedules", name]));
    },
  });
}
