// Webhooks: what each starts, and its URL.

import { exists, get, write } from "../lib/api.js";
import { h, show } from "../lib/dom.js";
import { live } from "../lib/live.js";
import { may } from "../lib/session.js";
import { navigate, url } from "../lib/url.js";
import { askFirst } from "../ui/dialog.js";
import { icon } from "../ui/icons.js";
import { card, emptyState, facts, pageHeader, pager, table, tag, workflowLink } from "../ui/layout.js";
import { counted } from "../ui/text.js";
import { toast } from "../ui/toast.js";
import { copyButton, labelledJson } from "../ui/value.js";

/** @import { Visit } from "../router.js" */
/** @import { Column } from "../ui/layout.js" */

/** @type {Column<Api.Hook>[]} */
const COLUMNS = [
  { title: "Hook", style: "main", cell: ({ name }) => h("a.name", { href: url(["hooks", name]) }, name) },
  { title: "Starts", style: "wide", cell: ({ settings: { workflow } }) => (workflow ? workflowLink(workflow) : "–") },
  { title: "Sends to", style: "wide", cell: ({ settings }) => settings.channel ?? "–" },
  { title: "Signature", style: "end", cell: ({ settings }) => tag(settings.verify ?? "not verified") },
];

/** @param {Visit} visit */
export async function hooks({ query, signal }) {
  const whenEmpty = emptyState("hooks", "No hooks yet", "A hook is a URL that starts a run for each request.");
  const list = table(COLUMNS, ({ name }) => name, whenEmpty);
  const pages = h("div.contents");
  await live(signal, async () => {
    /** @type {{ hooks: Api.Hook[], next: string | null }} */
    const { hooks, next } = await get(["hooks"], { after: query.get("after") }, signal);
    list.show(hooks);
    show(pages, next, () => pager("after", next));
  });
  const actions = may("admin") && h("button.primary", { click: () => edit().catch(toast) }, icon("plus"), "New hook");
  return [pageHeader("Hooks", { actions }), h("div.card", list.element), pages];
}

/** @param {Visit} visit @param {string} name */
export async function hook({ signal }, name) {
  const page = h("div.contents");
  await live(signal, async () => {
    /** @type {Api.Hook} */
    const shown = await get(["hooks", name], {}, signal);
    show(page, shown, () => [
      pageHeader(name, { section: "hooks", actions: may("admin") && actions(shown) }),
      card("Settings", h("div.body", details(shown), labelledJson("Start options", shown.settings.start))),
    ]);
  });
  return page;
}

/** @param {Api.Hook} hook */
function details({ url, settings, secret_count }) {
  const template = (/** @type {string | null | undefined} */ text) => text && h("code", text);
  return facts({
    URL: url ? h("span.address", h("code", url), copyButton(url, "Copy the URL")) : "Hidden",
    Starts: settings.workflow && workflowLink(settings.workflow),
    "Sends to": settings.channel,
    "Run id": template(settings.id),
    "Delivery id": template(settings.delivery_id),
    Input: settings.input ?? "request",
    Signature: settings.verify ? `${settings.verify}, with ${counted(secret_count, "secret")}` : "Not verified",
    Tolerance: settings.tolerance,
  });
}

/** @param {Api.Hook} hook */
function actions(hook) {
  const remove = () =>
    askFirst({
      label: "Delete hook",
      about: "Its URL stops working, and a new hook with this name gets another. The runs that it has started stay.",
      danger: true,
      submit: () => write("DELETE", ["hooks", hook.name]).then(() => navigate(url(["hooks"]))),
    });
  return [h("button", { click: remove }, "Delete"), h("button", { click: () => edit(hook).catch(toast) }, "Edit")];
}

/** @param {Api.Hook} [old] With none, it makes a new one. */
async function edit(old) {
  /** @type {{ workflows: Api.Workflow[] }} */
  const { workflows } = await get(["workflows"]);
  const names = new Set(workflows.map(({ name }) => name));
  if (old?.settings.workflow) names.add(old.settings.workflow);
  /** @type {Record<string, Schema>} */
  const properties = {
    ...(!old && { name: { type: "string" } }),
    workflow: { title: "Workflow to start", enum: [...names] },
    channel: { type: "string", title: "Channel to send to" },
    id: { type: "string", title: "Run id", examples: ["order-{payload.id}"] },
    input: { enum: ["request", "payload"], default: "request" },
    verify: { title: "Signature", enum: ["standard", "github", "stripe"] },
    secret: { type: "string", description: old?.secret_count ? "Leave it blank to keep the secrets." : undefined },
  };
  const settings = Object.entries(old?.settings ?? {});
  const unshown = Object.fromEntries(settings.filter(([key]) => !(key in properties)));
  askFirst({
    label: "Save hook",
    done: "The hook was saved",
    about: "Each request starts the workflow, or goes to a channel of the run with that id.",
    schema: { properties, required: ["name"] },
    initial: Object.fromEntries(settings.filter(([key]) => key in properties)),
    submit: async (/** @type {{ name?: string, secret?: string }} */ { name = old?.name, secret, ...chosen }) => {
      if (!name) throw new Error("give the hook a name");
      if (!old && (await exists(["hooks", name]))) {
        throw new Error(`there is already a hook \`${name}\`; choose another name`);
      }
      const saved = await write("PUT", ["hooks", name], { ...unshown, ...chosen, secrets: secret && [secret] });
      navigate(url(["hooks", name]));
      return saved;
    },
  });
}
