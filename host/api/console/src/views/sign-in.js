// Asks for a token.

import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { forgetToken, keepToken } from "../lib/session.js";
import { explain } from "../ui/text.js";

/** @import { ApiError } from "../lib/api.js" */

const REFUSED = "the daemon does not know this token";

/** @param {string} [reason] Why the current token was refused. */
export function signIn(reason) {
  forgetToken();
  document.title = "Sign in · Reprise";
  const secret = h("input", { id: "token", type: "password", required: true, autofocus: true });
  const remember = h("input", { type: "checkbox" });
  const alert = h("div.faults.alert", { role: "alert" }, reason && h("p", explain(reason)));
  const refuse = (/** @type {unknown} */ why) => {
    forgetToken();
    alert.replaceChildren(h("p", explain(why)));
  };
  const submit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    const typed = secret.value.trim();
    if (!/^[!-~]+$/.test(typed)) return refuse(REFUSED);
    keepToken(typed, remember.checked);
    await get(["whoami"]).then(
      () => location.reload(),
      (/** @type {ApiError} */ error) => refuse(error.status === 401 ? REFUSED : error),
    );
  };
  const form = h(
    "form.card.sign-in",
    { submit },
    h("img", { src: "/assets/logo.svg", alt: "" }),
    h("div", h("h1", "Sign in to Reprise"), h("p.about", "Use a token from this daemon's configuration.")),
    h("div.field", h("div.label", h("label", { for: secret.id }, "Token")), secret),
    h("label.check", remember, "Stay signed in on this device"),
    alert,
    h("button.primary", "Sign in"),
  );
  return [h("main.alone", form)];
}
