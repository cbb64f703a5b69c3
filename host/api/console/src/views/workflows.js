// The registry: workflows and their versions.

import { get, write } from "../lib/api.js";
import { h, show } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { may } from "../lib/session.js";
import { here, navigate, quoted, url } from "../lib/url.js";
import { askFirst } from "../ui/dialog.js";
import { graphCard } from "../ui/graph.js";
import { icon } from "../ui/icons.js";
import { card, emptyState, facts, pageHeader, table, tag, workflowLink } from "../ui/layout.js";
import { searchBox } from "../ui/search.js";
import { statusTiles } from "../ui/status.js";
import { relative } from "../ui/time.js";

/** @import { Visit } from "../router.js" */
/** @import { Column } from "../ui/layout.js" */

const SLOW_PAUSE_MS = 15_000;

/** @param {Api.Workflow} workflow @param {"small" | "primary"} look */
function startLink({ name, deprecated, current, version }, look) {
  const href = url(["workflows", name, "start"], { version: current ? null : version });
  return may("operate") && !deprecated && h(`a.button.${look}`, { href }, icon("play"), "Start");
}

/** @type {Column<Api.Workflow>[]} */
const COLUMNS = [
  {
    title: "Workflow",
    style: "main",
    cell: ({ name, deprecated, description }) => [
      h("div.line", workflowLink(name), deprecated && tag("deprecated")),
      description && h("p.about", description),
    ],
  },
  { title: "Component", style: "wide", cell: ({ component }) => h("span.name", component) },
  { title: "Version", style: "end", cell: ({ version }) => `v${version}` },
  {
    title: "Deployed",
    style: "wide end",
    cell: ({ versions, version }) =>
      versions.filter((each) => each.version === version).map(({ time }) => relative(time)),
  },
  { title: "", cell: (workflow) => startLink(workflow, "small") },
];

/** @param {Visit} visit */
export async function workflows({ query, signal }) {
  const search = query.get("search") ?? "";
  const whenEmpty = search
    ? emptyState("search", "No workflows match", h("a", { href: url(["workflows"]) }, "Show all workflows"))
    : emptyState("workflows", "No workflows yet", "Add some with ", h("code", "reprise deploy FILE"), ".");
  const list = table(COLUMNS, ({ name }) => name, whenEmpty);
  await live(signal, async () => {
    /** @type {{ workflows: Api.Workflow[] }} */
    const { workflows } = await get(["workflows"], { name: search }, signal);
    list.show(workflows);
  });
  return [
    pageHeader("Workflows"),
    searchBox("Search workflows", "Part of a name", search),
    h("div.card", list.element),
  ];
}

/** @param {Visit} visit @param {string} name */
export async function workflow({ query, signal }, name) {
  const version = query.get("version");
  const graph = graphCard(["workflows", name], signal, { version });
  /** @type {[Api.Workflow, Api.FailureHooks, { tools: Api.Tool[] }, void]} */
  const [shown, failureHooks, { tools }] = await Promise.all([
    get(["workflows", name], { version }, signal),
    get(["failure-hooks"], {}, signal),
    get(["mcp", "tools"], {}, signal),
    graph.refresh(),
  ]);
  const [search, tiles] = [`workflow = ${quoted(name)}`, h("div.contents")];
  await live(signal, async () => {
    /** @type {Api.Counts} */
    const counts = await get(["counts"], { query: search }, signal);
    show(tiles, counts, () => statusTiles(counts, search));
    return SLOW_PAUSE_MS;
  });
  return [
    pageHeader(name, {
      section: "workflows",
      beside: [shown.version !== null && tag(`v${shown.version}`), shown.deprecated && tag("deprecated")],
      about: shown.description,
      actions: [may("admin") && adminButton(shown), startLink(shown, "primary")],
    }),
    tiles,
    graph.element,
    h(
      "div.columns",
      card("Versions", versionTable(shown)),
      card("Definition", h("div.body", definition(shown, failureHooks, tools))),
    ),
    shown.native && card("Builds of its native steps", buildTable(shown.native)),
  ];
}

/** @param {Api.Workflow} workflow @param {Api.FailureHooks} failureHooks @param {Api.Tool[]} tools */
function definition({ name, component, states, handlers, search, limits }, failureHooks, tools) {
  const hook = Object.hasOwn(failureHooks.workflows, name) ? failureHooks.workflows[name] : failureHooks.default;
  const toolNames = tools.filter((tool) => tool.workflow === name).map((tool) => tool.name);
  const handlersOf = (/** @type {string} */ wanted) => {
    const names = handlers.filter(({ kind }) => kind === wanted).map(({ name }) => name);
    return names.join(", ");
  };
  return facts({
    Component: component,
    States: states.map(({ name }) => name).join(", "),
    Updates: handlersOf("update"),
    Queries: handlersOf("query"),
    Searchable: Object.entries(search)
      .map(([key, type]) => `${key} (${type})`)
      .join(", "),
    "Most running": limits.max_running,
    "Most running for one key": limits.max_running_per_key,
    "Most pending": limits.max_pending,
    "Failure hook": hook && hook !== name && workflowLink(hook),
    "MCP tools": toolNames.join(", "),
  });
}

/** @param {Api.Workflow} workflow */
function versionTable({ versions, version: shown, current }) {
  /** @type {Column<Api.Workflow["versions"][number]>[]} */
  const columns = [
    {
      title: "Version",
      style: "main",
      cell: ({ version }) => {
        const link = h("a.name", { href: here({ version }) }, `v${version}`);
        return h("div.line", link, version === shown && tag(current ? "current" : "shown"));
      },
    },
    { title: "Digest", style: "wide", cell: ({ digest }) => h("code", { title: digest }, digest.slice(0, 12)) },
    { title: "By", cell: ({ by }) => by ?? "–" },
    { title: "Deployed", style: "end", cell: ({ time }) => relative(time) },
  ];
  const whenEmpty = emptyState("workflows", "Never deployed", "It has only been run from a file.");
  return table(columns, ({ version }) => version, whenEmpty).show(versions.toReversed());
}

/** @param {NonNullable<Api.Workflow["native"]>} native */
function buildTable({ builds, truncated }) {
  const noWorker = () => h("span", "None. Start one with ", h("code", "reprise worker FOLDER"));
  /** @type {Column<Api.Build>[]} */
  const columns = [
    {
      title: "Build",
      style: "main",
      cell: (row) => h("div.line", h("code", row.build), row.current && tag("current")),
    },
    { title: "Versions", cell: ({ versions }) => versions.map((number) => `v${number}`).join(", ") || "Not deployed" },
    { title: "Workers", cell: ({ workers }) => workers.join(", ") || noWorker() },
    { title: "Open runs", style: "end", cell: (row) => `${truncated ? "at least " : ""}${row.open_runs}` },
  ];
  const whenEmpty = emptyState("workflows", "No build is in use", "The current version has no native steps.");
  return table(columns, ({ build }) => build, whenEmpty).show(builds);
}

/** @param {Api.Workflow} workflow */
function adminButton({ name, current, deprecated, version }) {
  const [label, verb, about, body] = !current
    ? ["Make current", "rollback", `New runs start on v${version}, and open ones move to it.`, { version }]
    : deprecated
      ? ["Allow new runs", "undeprecate", "Runs of this workflow can be started again."]
      : ["Deprecate", "deprecate", "New runs of this workflow are refused. Open ones go on."];
  const submit = async () => {
    await write("POST", ["workflows", name, verb], body);
    navigate(url(["workflows", name]));
  };
  return h("button", { click: () => askFirst({ label, about, submit }) }, label);
}
