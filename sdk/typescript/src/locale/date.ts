// Writing a date or a time for a locale. It gives nothing where it cannot be sure of the answer.

import { isAmerican, isEmpty, type Options, type Request } from "./request.ts";

/** The component's own time zone. */
const UTC = ["UTC", "Etc/UTC", "GMT"];
/** Locales that write a time as `09:05:00`. */
const PADDED_24_HOURS = "en-gb de de-de fr fr-fr it it-it nl nl-nl pl pl-pl pt pt-br ru ru-ru sv sv-se".split(" ");

export function formatDate(date: Date, parts: "date" | "time" | "both", request: Request): string | undefined {
  if (Number.isNaN(date.getTime())) return "Invalid Date";
  const { timeZone = "UTC", ...options } = request.options;
  if (!UTC.includes(timeZone as string) || date.getUTCFullYear() < 1) return undefined;
  if (parts === "time") return timeOf(date, request, options);
  if (!isAmerican(request)) return undefined;
  if (parts === "date") return americanDateOf(date, options);
  return isEmpty(options) ? `${americanDateOf(date, {})}, ${timeOf(date, request, {})}` : undefined;
}

function americanDateOf(date: Date, options: Options): string | undefined {
  const all: Options = isEmpty(options) ? { year: "numeric", month: "numeric", day: "numeric" } : options;
  const { year, month, day, ...others } = all;
  const isInDigits = [month, day].every((style) => style === "numeric" || style === "2-digit");
  if (year !== "numeric" || !isInDigits || !isEmpty(others)) return undefined;
  const write = (value: number, style: unknown) => (style === "2-digit" ? twoDigits(value) : value);
  return `${write(date.getUTCMonth() + 1, month)}/${write(date.getUTCDate(), day)}/${date.getUTCFullYear()}`;
}

function timeOf(date: Date, request: Request, { hour12, hourCycle, ...fields }: Options): string | undefined {
  const { hour, minute, second, ...others } = fields;
  const isPadded = [hour, minute, second].every((style) => style === "2-digit") && isEmpty(others);
  if (!isPadded && !isEmpty(fields)) return undefined;

  const hours = date.getUTCHours();
  const rest = `${twoDigits(date.getUTCMinutes())}:${twoDigits(date.getUTCSeconds())}`;
  const cycle = hour12 === undefined ? hourCycle : hour12 ? "h12" : "h23";
  if (isAmerican(request) && (cycle ?? "h12") === "h12") {
    const onTheClock = hours % 12 || 12;
    return `${isPadded ? twoDigits(onTheClock) : onTheClock}:${rest} ${hours < 12 ? "AM" : "PM"}`;
  }
  const isKnown = isAmerican(request) || PADDED_24_HOURS.includes(request.locale);
  return isKnown && (cycle ?? "h23") === "h23" ? `${twoDigits(hours)}:${rest}` : undefined;
}

function twoDigits(value: number): string {
  return String(value).padStart(2, "0");
}
