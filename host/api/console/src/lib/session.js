// Who is using the console, and in which namespace.

const TOKEN = "reprise.token";

/** @type {{ identity?: Api.Identity }} */
export const session = {};

export function token() {
  return sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);
}

/** @param {string} secret @param {boolean} beyondThisTab */
export function keepToken(secret, beyondThisTab) {
  forgetToken();
  (beyondThisTab ? localStorage : sessionStorage).setItem(TOKEN, secret);
}

export function forgetToken() {
  sessionStorage.removeItem(TOKEN);
  localStorage.removeItem(TOKEN);
}

/** The one in the URL, or else the first that the token is good for. */
export function namespace() {
  const allowed = session.identity?.namespaces ?? [];
  const usual = allowed.includes("default") ? "default" : (allowed[0] ?? "default");
  return new URLSearchParams(location.search).get("namespace") ?? usual;
}

/** Only decides what to offer. The daemon does the checking. @param {"operate" | "admin"} role */
export function may(role) {
  return session.identity?.role === "admin" || session.identity?.role === role;
}
