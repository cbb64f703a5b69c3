// A question for a person, with its form.

import { schemaForm } from "../form/form.js";
import { write } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { may, session } from "../lib/session.js";
import { icon } from "../ui/icons.js";
import { humanize } from "../ui/text.js";
import { relative } from "../ui/time.js";
import { toast } from "../ui/toast.js";
import { labelledJson } from "../ui/value.js";

/** @param {Api.Ask} ask */
export function mayAnswer({ assignees }) {
  const groups = session.identity?.groups ?? [];
  const names = [session.identity?.name ?? "", ...groups.map((group) => `group:${group}`)];
  const isAssigned = assignees.length === 0 || names.some((name) => assignees.includes(name));
  return may("admin") || (may("operate") && isAssigned);
}

/** Tells an ask from a later one of the same name. @param {Api.Ask} ask */
export function askKey({ run, name, since }) {
  return JSON.stringify([run, name, since]);
}

/** @param {Api.Ask} ask @param {() => void} [onAnswered] */
export function askCard(ask, onAnswered) {
  const submit = async (/** @type {unknown} */ answer) => {
    await write("POST", ["runs", ask.run, "asks", ask.name], answer);
    toast("Your answer was recorded");
    onAnswered?.();
  };
  const initial = ask.form ? (ask.data ?? undefined) : undefined;
  const people = ask.assignees.join(", ");
  const form = mayAnswer(ask)
    ? schemaForm({ label: "Submit answer", name: "Answer", schema: ask.form, initial, offerJson: true, submit })
    : h("p.about", people ? `Only ${people} or an admin may answer.` : "Your token may look, but not answer.");
  const about = [
    "Asked ",
    relative(ask.since),
    people && ` · for ${people}`,
    ask.deadline && [" · due ", relative(ask.deadline)],
  ];
  return h(
    "section.card.ask",
    { "aria-label": humanize(ask.action), "data-status": "HALTED" },
    h("header", h("h2", icon("HALTED"), humanize(ask.action)), h("span.about", about)),
    h("div.body", ask.message && h("p.message", ask.message), labelledJson("Data", ask.data ?? undefined), form),
  );
}
