// What a run is doing now, and what went in and came out.

import { write } from "../../lib/api.js";
import { h, show, showEach } from "../../lib/dom.js";
import { excerpt } from "../../lib/json.js";
import { may } from "../../lib/session.js";
import { graphCard } from "../../ui/graph.js";
import { card, facts, runLink, tag } from "../../ui/layout.js";
import { isClosed } from "../../ui/status.js";
import { relative } from "../../ui/time.js";
import { actionButton } from "../../ui/toast.js";
import { failureBlock, labelledJson } from "../../ui/value.js";
import { askCard, askKey } from "../ask.js";
import { sendMessage } from "./actions.js";
import { callbackCard } from "./callbacks.js";
import { locator } from "./locations.js";

/** @import { Tab } from "./page.js" */

/** @type {Tab} */
export function overview({ signal }, id) {
  const graph = graphCard(["runs", id], signal);
  const [asks, threads, unread, values] = [h("div.contents"), h("div.threads"), h("div.contents"), h("div.body")];
  const open = card("Open work", threads);
  const callbacks = callbackCard(id, signal);
  const left = h("div.stack", asks, open, callbacks.element, unread);
  /** @type {Api.Thread[]} */
  let live = [];
  const withLocations = locator(id, signal, showThreads);
  function showThreads() {
    showEach(
      threads,
      withLocations(live),
      ({ thread }) => thread,
      (thread) => threadBlock(id, thread),
    );
  }
  return {
    element: h("div.stack.overview", graph.element, h("div.columns", left, card("Values", values))),
    async refresh(run) {
      await Promise.all([graph.refresh(), callbacks.refresh()]);
      live = isClosed(run.status) ? [] : (run.threads ?? []);
      open.hidden = live.length === 0;
      left.hidden = open.hidden && callbacks.element.hidden && !run.channels;
      showEach(asks, run.asks ?? [], askKey, askCard);
      showThreads();
      show(unread, run.channels, (channels) => channels && card("Unread messages", h("div.body", facts(channels))));
      show(values, [run.input, run.output, run.user_metadata, run.status], () => [
        labelledJson("Input", run.input),
        labelledJson("Output", run.output),
        labelledJson("Metadata", run.user_metadata ?? undefined),
      ]);
    },
  };
}

/** @param {string} id @param {Api.Thread} thread */
function threadBlock(id, { kind, name, since, queued, failure, waits }) {
  return h(
    "div.thread",
    h("div.line", tag(kind), h("strong.name", name), h("span.about", queued ? "queued " : "entered ", relative(since))),
    failure && failureBlock(failure),
    waits.map((wait) => waitRow(id, wait)),
  );
}

/** @param {string} id @param {Api.Wait} wait */
function waitRow(id, wait) {
  const { kind, name, run, until, attempt = 1, queue, worker, heartbeat, failure, location } = wait;
  const notes = [
    location && h("span", "at ", h("code", location)),
    attempt > 1 && `attempt ${attempt}`,
    queue && `on queue ${queue}`,
    queue && wait.key && `for ${wait.key}`,
    worker && `with ${worker}`,
    heartbeat !== undefined && `heartbeat ${excerpt(heartbeat)}`,
    until && h("span", kind === "step" ? "retries " : "ends ", relative(until)),
  ];
  const about = notes.filter(Boolean).flatMap((note, place) => (place > 0 ? [" · ", note] : [note]));
  const title = run === name ? runLink(run) : h("span.name", name);
  return h(
    "div.wait",
    h("div.line", tag(kind), title, h("span.about", about), may("operate") && nudge(id, wait)),
    wait.needs_worker && missingWorker(wait),
    wait.needs_slot && !wait.needs_worker && missingSlot(),
    failure && failureBlock(failure),
  );
}

/** @param {Api.Wait} wait */
function missingWorker({ build }) {
  const remedy = [`This native step needs one of build ${build}. Start it with `, h("code", "reprise worker FOLDER")];
  return h("div.failure", { "data-status": "HALTED" }, h("p", h("strong", "No worker is connected."), " ", remedy));
}

function missingSlot() {
  const cause = "Other steps hold all the slots that it may use. It starts when one of them ends.";
  return h("div.failure", { "data-status": "HALTED" }, h("p", h("strong", "It waits for a step slot."), " ", cause));
}

/** What ends this wait by hand. @param {string} id @param {Api.Wait} wait */
function nudge(id, { kind, name, id: timerId, until }) {
  if (kind === "receive") return h("button", { click: () => sendMessage(id, name) }, "Send a message");
  if (kind === "timer") {
    const timer = timerId ? { id: timerId } : { name };
    return actionButton("Skip", "The timer was skipped", () => write("POST", ["runs", id, "skip-timer"], timer));
  }
  const retry = () => write("POST", ["runs", id, "steps", name, "retry"]);
  return kind === "step" && until && actionButton("Retry now", "The step is being tried again", retry);
}
