// Times and durations, in the browser's time zone. Those that depend on the present keep themselves up to date.

import { h } from "../lib/dom.js";

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" });
const CLOCK = new Intl.DateTimeFormat(undefined, {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
  hourCycle: "h23",
});

/** @param {number} ms */
export function duration(ms) {
  if (ms < SECOND) return `${Math.max(0, Math.round(ms))} ms`;
  if (ms < MINUTE) return `${Math.floor(ms / 100) / 10} s`;
  if (ms < HOUR) return `${Math.floor(ms / MINUTE)}m ${Math.floor((ms % MINUTE) / SECOND)}s`;
  if (ms < DAY) return `${Math.floor(ms / HOUR)}h ${Math.floor((ms % HOUR) / MINUTE)}m`;
  return `${Math.floor(ms / DAY)}d ${Math.floor((ms % DAY) / HOUR)}h`;
}

/** @param {Api.Time} time */
function fromNow(time) {
  const ms = Date.parse(time) - Date.now();
  const size = Math.abs(ms);
  if (size < 2 * SECOND) return "just now";
  const amount =
    size < MINUTE
      ? `${Math.floor(size / SECOND)} s`
      : size < HOUR
        ? `${Math.floor(size / MINUTE)} min`
        : size < 2 * DAY
          ? `${Math.floor(size / HOUR)} h`
          : `${Math.floor(size / DAY)} days`;
  return ms < 0 ? `${amount} ago` : `in ${amount}`;
}

/** @param {Api.Time} time */
function since(time) {
  return duration(Date.now() - Date.parse(time));
}

/** Such as "5 min ago". @param {Api.Time} time */
export function relative(time) {
  return h("time.relative", { datetime: time, title: DATE.format(new Date(time)) }, fromNow(time));
}

/** @param {Api.Time} time */
export function date(time) {
  return h("time", { datetime: time, title: time }, DATE.format(new Date(time)));
}

/** The time of day, to the millisecond. @param {Api.Time} time */
export function clock(time) {
  return h("time", { datetime: time, title: time }, CLOCK.format(new Date(time)));
}

/** How long a run or span took, or has taken so far. @param {{ status: Api.Status, stats: Api.Stats }} subject */
export function elapsed({ status, stats: { start_time, end_time } }) {
  if (start_time === null || status === "CANCELED") return "–";
  if (end_time !== null) return duration(Date.parse(end_time) - Date.parse(start_time));
  return h("time.elapsed", { datetime: start_time }, since(start_time));
}

export function keepTimesCurrent() {
  setInterval(() => {
    for (const time of document.querySelectorAll("time")) {
      const text = time.matches(".relative")
        ? fromNow(time.dateTime)
        : time.matches(".elapsed") && since(time.dateTime);
      if (text && text !== time.textContent) time.textContent = text;
    }
  }, SECOND);
}
