// Chooses the view for a URL, and follows links without loading the page again.

import { ApiError } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { connection } from "./lib/live.js";
import { currentSegments, navigate } from "./lib/url.js";
import { emptyState } from "./ui/layout.js";
import { explain } from "./ui/text.js";
import { hook, hooks } from "./views/hooks.js";
import { inbox, task } from "./views/inbox.js";
import { run } from "./views/run/page.js";
import { runs } from "./views/runs.js";
import { schedule, schedules } from "./views/schedules.js";
import { start } from "./views/start.js";
import { workflow, workflows } from "./views/workflows.js";

/**
 * @typedef {object} Visit
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal Fires when the user leaves.
 */

/**
 * Each `*` is an argument of the view. A new first segment must also go in `SECTIONS` in console.rs.
 * @type {Record<string, (visit: Visit, ...names: string[]) => Promise<Child>>}
 */
const VIEWS = {
  "": runs,
  runs: runs,
  "runs/*": run,
  "runs/*/*": run,
  inbox: inbox,
  "inbox/*/*": task,
  workflows: workflows,
  "workflows/*": workflow,
  "workflows/*/start": start,
  schedules: schedules,
  "schedules/*": schedule,
  hooks: hooks,
  "hooks/*": hook,
};

/** @param {AbortSignal} signal */
async function currentView(signal) {
  const segments = currentSegments();
  for (const [pattern, view] of Object.entries(VIEWS)) {
    const parts = pattern.split("/").filter(Boolean);
    if (parts.length === segments.length && parts.every((part, place) => part === "*" || part === segments[place])) {
      const names = segments.filter((_, place) => parts[place] === "*");
      return view({ query: new URLSearchParams(location.search), signal }, ...names);
    }
  }
  throw new ApiError(404, "the console has no such page");
}

/** @param {unknown} error */
function errorView(error) {
  const status = error instanceof ApiError ? error.status : undefined;
  // The token has stopped working. Starting again leads to the sign-in page.
  if (status === 401) location.reload();
  const state = emptyState("alert", status === 404 ? "Not found" : "This page cannot be shown", explain(error));
  state.append(h("a.button", { href: location.pathname + location.search }, "Try again"));
  return h("div.card", state);
}

/** @param {MouseEvent} event */
function followLink(event) {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  const isPlain = !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey || event.defaultPrevented);
  if (!link?.getAttribute("href")?.startsWith("/") || !isPlain) return;
  event.preventDefault();
  navigate(link.pathname + link.search);
}

/** @param {HTMLElement} main @param {(signal: AbortSignal) => void} onNavigate */
export function route(main, onNavigate) {
  /** @type {AbortController | undefined} */
  let visit;
  const render = async () => {
    const isFirst = visit === undefined;
    visit?.abort();
    const { signal } = (visit = new AbortController());
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    onNavigate(signal);
    // The old view stays until the new one is whole, so nothing flickers.
    main.ariaBusy = "true";
    const view = await currentView(signal).catch((error) => signal.aborted || errorView(error));
    if (signal.aborted || view === true) return;

    const focusedId = document.activeElement?.id;
    main.replaceChildren(h("div.page", view));
    main.ariaBusy = null;
    document.title = `${main.querySelector("h1, h2")?.textContent} · Reprise`;
    // A tab or filter is there in both views and keeps the focus. Any other link leads to the top of a new page.
    const heir = focusedId ? document.getElementById(focusedId) : null;
    if (!heir || heir === main) scrollTo(0, 0);
    if (!isFirst) (heir ?? main).focus({ preventScroll: true });
  };
  addEventListener("popstate", render);
  addEventListener("click", followLink);
  connection.addEventListener("gone", render);
  void render();
}
