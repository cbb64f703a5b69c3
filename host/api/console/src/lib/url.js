// Addresses of views and of API routes. Every segment and parameter is escaped here.

import { namespace } from "./session.js";

/** @typedef {Record<string, string | number | null | undefined>} Query */

/** In the current namespace. Empty parameters are left out. @param {string[]} segments @param {Query} query */
export function url(segments, query = {}) {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries({ namespace: namespace(), ...query })) {
    if (value != null && value !== "") search.set(name, String(value));
  }
  search.delete("namespace", "default");
  return `/${segments.map(encodeURIComponent).join("/")}${search.size > 0 ? "?" : ""}${search}`;
}

/** This view with some parameters changed. @param {Query} changes */
export function here(changes) {
  return url(currentSegments(), { ...Object.fromEntries(new URLSearchParams(location.search)), ...changes });
}

export function currentSegments() {
  return location.pathname.split("/").filter(Boolean).map(decodeURIComponent);
}

/** Shows another view. @param {string} address */
export function navigate(address) {
  if (address !== location.pathname + location.search) history.pushState(null, "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

/** A text value in the search language. @param {string} text */
export function quoted(text) {
  return `'${text.replaceAll("'", "''")}'`;
}
