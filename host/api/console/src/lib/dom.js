// Builds and updates the page. A string only ever becomes a text node or an attribute's value, never markup.

/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => void)>} Attributes */

/**
 * Makes an element: `h("a.button", { href }, "Open")`. An attribute that is a function listens for that event.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag | `${Tag}.${string}`} selector
 * @param {(Attributes | Child)[]} parts
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(/** @type {Tag} */ (tag));
  element.classList.add(...classes);
  add(element, parts);
  return element;
}

/** @param {Element} element @param {(Attributes | Child)[]} parts */
function add(element, parts) {
  for (const part of parts) {
    if (Array.isArray(part)) add(element, part);
    else if (part instanceof Node) element.append(part);
    else if (typeof part === "string" || typeof part === "number") element.append(String(part));
    else if (part) setAttributes(element, part);
  }
}

/** @param {Element} element @param {Attributes} attributes */
function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : String(value));
  }
}

let ids = 0;

export function uniqueId() {
  return `element-${++ids}`;
}

/** @type {WeakMap<Element, { key: unknown, data: string }>} */
const drawn = new WeakMap();

/**
 * Makes `parent` show `items`. An item that has not changed keeps its element, with whatever was typed or selected.
 * @template Item
 * @param {Element} parent
 * @param {Item[]} items
 * @param {(item: Item, place: number) => string | number} keyOf
 * @param {(item: Item) => HTMLElement} draw
 */
export function showEach(parent, items, keyOf, draw) {
  const before = new Map([...parent.children].map((element) => [drawn.get(element)?.key, element]));
  const after = items.map((item, place) => {
    const [key, data] = [keyOf(item, place), JSON.stringify(item)];
    const old = before.get(key);
    if (old && drawn.get(old)?.data === data) return old;
    const element = draw(item);
    drawn.set(element, { key, data });
    if (old) replace(old, element);
    return element;
  });
  const kept = new Set(after);
  for (const element of [...parent.children]) if (!kept.has(element)) element.remove();
  after.forEach((element, place) => {
    if (parent.children[place] !== element) parent.insertBefore(element, parent.children[place] ?? null);
  });
}

/**
 * Makes `parent` show one thing, which is drawn again only when `data` has changed.
 * @template Data
 * @param {Element} parent @param {Data} data @param {(data: Data) => Child} draw
 */
export function show(parent, data, draw) {
  const wrap = () => h("div.contents", draw(data));
  showEach(parent, [data], () => 0, wrap);
}

/** Hands over what is unfolded, and the focus. @param {Element} old @param {Element} fresh */
function replace(old, fresh) {
  const folds = (/** @type {Element} */ root) => [root, ...root.querySelectorAll("details")];
  const wasOpen = folds(old).map((fold) => fold.hasAttribute("open"));
  folds(fresh).forEach((fold, place) => fold.toggleAttribute("open", wasOpen[place] ?? false));

  const controls = (/** @type {Element} */ root) => [...root.querySelectorAll("a, button, summary")];
  const focused = controls(old).find((control) => control === document.activeElement);
  old.replaceWith(fresh);
  if (!focused) return;
  // Never by position alone: another action may have taken the place of the one that had the focus.
  const heir = controls(fresh).find((control) =>
    focused.matches("summary") ? control.matches("summary") : control.textContent === focused.textContent,
  );
  if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
}
