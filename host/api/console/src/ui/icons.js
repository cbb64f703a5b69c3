// Line icons on a grid of 16.

const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5z";

const PATHS = {
  runs: "M1.5 8h3l2-5 3 10 2-5h3",
  inbox: "M2 9l1.7-6h8.6L14 9v4H2zM2 9h3.5l1 1.7h3l1-1.7H14",
  workflows: "M5.5 2h5v4h-5zM1.5 10.5h5v3.5h-5zM9.5 10.5h5v3.5h-5zM8 6v2.2M4 10.5V8.2h8v2.3",
  schedules: "M2.5 3.5h11v10h-11zM2.5 6.8h11M5.5 2v2.5M10.5 2v2.5",
  hooks: "M9 1.5L3.5 9H8l-1 5.5L12.5 7H8z",
  play: "M4.5 2.8v10.4L13 8z",
  plus: "M8 3v10M3 8h10",
  close: "M4 4l8 8M12 4l-8 8",
  down: "M4 6l4 4 4-4",
  right: "M6 4l4 4-4 4",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9zM10.3 10.3l3.5 3.5",
  copy: "M5.5 5.5h8v8h-8zM3 10.5h-.5v-8h8V3",
  theme: `${RING}M8 1.75v12.5M8 5l3-2.3M8 8.5l5-3.8M8 12l6-4.5`,
  leave: "M6.5 2.5h-4v11h4M6.5 8H14M11 5l3 3-3 3",
  alert: `${RING}M8 4.8v3.7M8 11v.1`,
  PENDING: `${RING}M8 4.8V8l2.2 1.4`,
  RUNNING: "M8 1.75A6.25 6.25 0 1 1 1.75 8M8 7a1 1 0 1 0 0 2 1 1 0 0 0 0-2z",
  HALTED: "M8 2.2a2.7 2.7 0 1 0 0 5.4 2.7 2.7 0 0 0 0-5.4zM2.8 14a5.2 4 0 0 1 10.4 0",
  RESUMABLE: `${RING}M6.4 5.8v4.4M9.6 5.8v4.4`,
  SUCCESSFUL: `${RING}M5.3 8.2l1.9 1.9 3.5-4`,
  FAILED: `${RING}M5.9 5.9l4.2 4.2M10.1 5.9l-4.2 4.2`,
  CANCELED: `${RING}M3.7 12.3l8.6-8.6`,
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export function icon(name) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  svg.setAttribute("viewBox", "0 0 16 16");
  svg.setAttribute("aria-hidden", "true");
  svg.classList.add("icon");
  svg.appendChild(document.createElementNS(svg.namespaceURI, "path")).setAttribute("d", PATHS[name]);
  return svg;
}
