// What surrounds every view: the navigation, the namespace and the user.

import { get } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { connection, live } from "./lib/live.js";
import { forgetToken, namespace, token } from "./lib/session.js";
import { navigate, url } from "./lib/url.js";
import { icon } from "./ui/icons.js";
import { sentence } from "./ui/text.js";
import { switchTheme } from "./ui/theme.js";
import { toasts } from "./ui/toast.js";

/** @import { IconName } from "./ui/icons.js" */

const SECTIONS = /** @type {const} */ (["runs", "inbox", "workflows", "schedules", "hooks"]);
const COMPACT = new Intl.NumberFormat(undefined, { notation: "compact" });

function currentSection() {
  return location.pathname.split("/")[1] || "runs";
}

/** @param {Api.Identity} identity */
export function shell(identity) {
  const main = h("main", { id: "main", tabindex: -1 });
  const halted = h("span.count", { title: "Halted runs" });
  const links = SECTIONS.map((name) => ({
    name,
    link: h("a", icon(name), sentence(name), name === "inbox" && halted),
  }));
  const change = () => navigate(url([currentSection()], { namespace: picker.value }));
  const options = identity.namespaces.map((name) => h("option", { value: name }, name));
  const picker = h("select", { id: "namespace", change }, options);
  const sidebar = h(
    "header.sidebar",
    h("div.brand", h("img", { src: "/assets/logo.svg", alt: "" }), "Reprise"),
    h("div.namespace", h("label", { for: picker.id }, "Namespace"), picker),
    h(
      "nav",
      { "aria-label": "Sections" },
      links.map(({ link }) => link),
    ),
    user(identity),
  );
  const skip = h("button.skip", { click: () => main.focus() }, "Skip to content");

  /** @param {AbortSignal} signal */
  const onNavigate = (signal) => {
    picker.value = namespace();
    for (const { name, link } of links) {
      link.href = url([name]);
      link.ariaCurrent = name === currentSection() ? "page" : null;
    }
    const count = async () => {
      /** @type {Api.Counts} */
      const { total } = await get(["counts"], { status: "HALTED" }, signal);
      halted.textContent = total > 0 ? COMPACT.format(total) : "";
    };
    // The view reports whatever is wrong.
    live(signal, count).catch(() => halted.replaceChildren());
  };
  addEventListener("keydown", focusSearch);
  return { elements: [skip, sidebar, main, staleNotice(), toasts], main, onNavigate };
}

/** @param {Api.Identity} identity */
function user({ name, role }) {
  /** @param {string} label @param {IconName} picture @param {() => void} click */
  const tool = (label, picture, click) =>
    h("button.quiet", { "aria-label": label, title: label, click }, icon(picture));
  const signOut = () => {
    forgetToken();
    location.reload();
  };
  return h(
    "div.user",
    h("p", h("strong", name), h("span", role)),
    tool("Switch between light and dark", "theme", switchTheme),
    token() !== null && tool("Sign out", "leave", signOut),
  );
}

function staleNotice() {
  const notice = h("p.stale", { role: "alert", hidden: true }, "Reconnecting. What you see may be out of date.");
  connection.addEventListener("stale", () => (notice.hidden = false));
  connection.addEventListener("fresh", () => (notice.hidden = true));
  return notice;
}

/** @param {KeyboardEvent} event */
function focusSearch(event) {
  const search = document.getElementById("search");
  if (event.key !== "/" || !search || document.activeElement?.matches("input, textarea, select")) return;
  event.preventDefault();
  search.focus();
}
