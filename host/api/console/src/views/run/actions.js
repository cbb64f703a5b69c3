// What a person can do to a run.

import { get, write } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { may } from "../../lib/session.js";
import { navigate, url } from "../../lib/url.js";
import { askFirst, menu, openDialog } from "../../ui/dialog.js";
import { isClosed } from "../../ui/status.js";
import { actionButton, toast } from "../../ui/toast.js";
import { jsonBlock } from "../../ui/value.js";

/** @type {Schema} */
const TEXT = { type: "string" };

/** @param {Api.Run} run @param {string} verb */
const post = (run, verb) => (/** @type {unknown} */ body) => write("POST", ["runs", run.id, verb], body);

/** The buttons that fit a run's status. @param {Api.Run} run */
export function runActions(run) {
  if (!may("operate")) return null;
  const isOpen = !isClosed(run.status);
  const canResume = ["RESUMABLE", "FAILED", "CANCELED"].includes(run.status);
  /** @param {string} label @param {(run: Api.Run) => Promise<void> | void} open */
  const opener = (label, open) => h("button", { click: () => open(run)?.catch(toast) }, label);
  const hasStates = run.status !== "SUCCESSFUL" && run.status !== "PENDING";
  const more = [
    isOpen && opener("Send a message…", ({ id }) => sendMessage(id)),
    opener("Call a handler…", callHandler),
    hasStates && opener("Rerun a state…", rerunState),
    hasStates && opener("Cancel a state…", cancelState),
    opener("Override…", override),
    opener("Reset…", reset),
    isOpen && opener("Upgrade…", upgrade),
    isOpen ? opener("Fail…", fail) : opener("Delete…", remove),
  ];
  return [
    canResume
      ? actionButton("Resume", "The run was resumed", () => post(run, "resume")(undefined))
      : isOpen && actionButton("Pause", "The run was paused", () => post(run, "pause")(undefined)),
    isOpen && opener("Cancel…", cancel),
    menu(
      "More",
      more.filter((button) => button !== false),
    ),
  ];
}

/** @param {Api.Run} run @returns {Promise<Api.Workflow>} */
function definitionOf({ workflow, digest }) {
  return get(["workflows", workflow], { version: digest });
}

/** @param {Api.Run} run */
function cancel(run) {
  const force = { type: "boolean", default: false, description: "Close it at once, and let it clean nothing up." };
  const about = "The workflow is told to stop, and may first undo what it has done.";
  const again = {
    type: "boolean",
    default: false,
    description: "Also interrupt what it has begun since the last cancel.",
  };
  const schema = { properties: { reason: TEXT, force, ...(run.canceling && { again }) } };
  askFirst({ label: "Cancel run", about, schema, danger: true, submit: post(run, "cancel") });
}

/** @param {Api.Run} run */
function fail(run) {
  const about = "The run closes as failed. It can be resumed later.";
  askFirst({
    label: "Fail run",
    about,
    schema: { properties: { reason: TEXT } },
    danger: true,
    submit: post(run, "fail"),
  });
}

/** @param {Api.Run} run */
function upgrade(run) {
  const about = "The run moves to the current version now, if its journal replays there.";
  askFirst({ label: "Upgrade run", about, done: "The run is on the current version", submit: post(run, "upgrade") });
}

/** @param {Api.Run} run */
function remove({ id }) {
  askFirst({
    label: "Delete run",
    about: "The run and its history are deleted permanently.",
    danger: true,
    done: "The run was deleted",
    submit: () => write("DELETE", ["runs", id]).then(() => navigate(url(["runs"]))),
  });
}

/** @param {Api.Run} run */
async function reset(run) {
  const { states } = await definitionOf(run);
  const state = { enum: states.map(({ name }) => name), description: "Go back to where this state was last entered." };
  const visit = { type: "integer", minimum: 1, description: "Or to this visit of that state, counting from 1." };
  const step = { ...TEXT, description: "Or go back to just before this step." };
  const reapply = {
    type: "boolean",
    default: false,
    description: "Run the updates after that point again. Otherwise they are dropped.",
  };
  askFirst({
    label: "Reset run",
    about: "The run goes back to its beginning, or to a point that you choose. The steps after that point run again.",
    schema: { properties: { state, visit, step, reapply_updates: reapply } },
    danger: true,
    done: "The run was reset",
    submit: post(run, "reset"),
  });
}

/** @param {Api.Run} run */
async function rerunState(run) {
  const { states } = await definitionOf(run);
  askFirst({
    label: "Rerun state",
    about: "An open, failed or canceled state begins again, and so do its steps. The other states go on.",
    schema: { properties: { state: { enum: states.map(({ name }) => name) } }, required: ["state"] },
    danger: true,
    done: "The state is running again",
    submit: (/** @type {{ state: string }} */ { state }) => write("POST", ["runs", run.id, "states", state, "rerun"]),
  });
}

/** @param {Api.Run} run */
function cancelState(run) {
  const states = (run.threads ?? []).filter(({ kind }) => kind === "state").map(({ name }) => name);
  askFirst({
    label: "Cancel state",
    about: "The state ends now, and cleans nothing up. The other states go on.",
    schema: { properties: { state: { enum: [...new Set(states)] } }, required: ["state"] },
    danger: true,
    done: "The state was canceled",
    submit: (/** @type {{ state: string }} */ { state }) => write("POST", ["runs", run.id, "states", state, "cancel"]),
  });
}

/** @param {Api.Run} run */
async function override(run) {
  const { states } = await definitionOf(run);
  const target = { properties: { state: { enum: states.map(({ name }) => name) }, input: {} }, required: ["state"] };
  /** @type {Record<string, Schema>} */
  const properties = {
    cancel: { title: "End the open work", type: "boolean", default: false },
    start: { title: "States to start", type: "array", items: target },
    set: { title: "Attributes to set", description: "An object with a value for each key." },
    remove: { title: "Attributes to remove", type: "array", items: TEXT },
  };
  askFirst({
    label: "Override run",
    about: "Steer the run by hand. All of this happens at once, and is recorded under your name.",
    schema: { properties },
    done: "The run was overridden",
    submit: post(run, "override"),
  });
}

/** @param {string} id @param {string} [channel] */
export function sendMessage(id, channel) {
  askFirst({
    label: "Send message",
    about: "The message waits in the channel until the workflow reads it.",
    schema: { properties: { channel: TEXT, message: {} }, required: ["channel"] },
    initial: { channel },
    done: "The message was sent",
    submit: async (/** @type {{ channel?: string, message?: unknown }} */ { channel, message }) => {
      if (!channel) throw new Error("name a channel");
      return write("POST", ["runs", id, "channels", channel], message);
    },
  });
}

/** @param {Api.Run} run */
async function callHandler(run) {
  const { handlers } = await definitionOf(run);
  if (handlers.length === 0) throw new Error(`the workflow \`${run.workflow}\` has no handlers`);
  const handler = { oneOf: handlers.map(({ name, kind }) => ({ const: name, title: `${name} (${kind})` })) };
  askFirst({
    label: "Call handler",
    about: "A query only reads. An update may change the run.",
    schema: { properties: { handler, input: {} }, required: ["handler"] },
    submit: async (/** @type {{ handler?: string, input?: unknown }} */ { handler, input }) => {
      if (!handler) throw new Error("choose a handler");
      const reply = await write("POST", ["runs", run.id, "handlers", handler], input);
      openDialog(`Reply of ${handler}`, jsonBlock(reply));
    },
  });
}
