// Starts the console: finds out who the user is, and shows the view that the URL names.

import { ApiError, get } from "./lib/api.js";
import { h } from "./lib/dom.js";
import { KEEPS_DIGITS } from "./lib/json.js";
import { session } from "./lib/session.js";
import { route } from "./router.js";
import { shell } from "./shell.js";
import { emptyState } from "./ui/layout.js";
import { explain } from "./ui/text.js";
import { applyTheme } from "./ui/theme.js";
import { keepTimesCurrent } from "./ui/time.js";
import { signIn } from "./views/sign-in.js";

async function start() {
  if (!KEEPS_DIGITS) throw new Error("this browser would round large numbers; use a newer one");
  /** @type {Api.Identity} */
  const identity = await get(["whoami"]);
  if (identity.role === "work") return signIn(`the token \`${identity.name}\` only serves queues; use another`);
  session.identity = identity;
  const { elements, main, onNavigate } = shell(identity);
  route(main, onNavigate);
  keepTimesCurrent();
  return elements;
}

/** @param {unknown} error */
function failed(error) {
  if (error instanceof ApiError && error.status === 401) return signIn();
  return [h("main.alone", emptyState("alert", "The console cannot start", explain(error)))];
}

applyTheme();
document.body.replaceChildren(...(await start().catch(failed)));
