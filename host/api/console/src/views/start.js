// The form that starts a run.

import { fieldFor } from "../form/fields.js";
import { schemaForm } from "../form/form.js";
import { get, write } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { navigate, url } from "../lib/url.js";
import { card, pageHeader, tag } from "../ui/layout.js";

/** @import { Visit } from "../router.js" */

/** @type {Schema} */
const ID = { type: "string", description: "Unique in the namespace. Leave it blank for a generated one." };
/** @type {Schema} */
const KEY = { type: "string", description: "The tenant or customer, for limits by key. It may be blank." };

/** @param {Visit} visit @param {string} name */
export async function start({ query, signal }, name) {
  const version = query.get("version") ?? undefined;
  /** @type {Api.Workflow} */
  const workflow = await get(["workflows", name], { version }, signal);
  const idField = fieldFor(ID, undefined, { root: ID, label: "Run id", required: false, depth: 0 });
  const keyField = fieldFor(KEY, undefined, { root: KEY, label: "Run key", required: false, depth: 0 });
  const submit = async (/** @type {unknown} */ input) => {
    const id = idField.read();
    const options = { workflow: name, input, version, key: keyField.read() };
    // A browser would take these as steps in the path.
    if (id === "." || id === "..") throw new Error(`a run's id cannot be \`${id}\`; choose another`);
    /** @type {Api.Run} */
    const run = await (id ? write("PUT", ["runs", String(id)], options) : write("POST", ["runs"], options));
    navigate(url(["runs", run.id]));
  };
  const schema = workflow.form;
  const form = schemaForm({
    label: "Start run",
    name: "Input",
    schema,
    extra: h("div.contents", idField.element, keyField.element),
    offerJson: true,
    submit,
  });
  const beside = version && tag(`pinned to v${workflow.version}`);
  return [
    pageHeader(`Start ${name}`, { section: "workflows", beside, about: workflow.description }),
    h("div.narrow", card("New run", h("div.body", form))),
  ];
}
