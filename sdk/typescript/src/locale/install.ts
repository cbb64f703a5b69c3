// The engine has no locale data, and its own methods ignore their locale and options. These are right, or they throw.

import { nativeRemedy } from "reprise:project";

import { formatDate } from "./date.ts";
import { formatNumber } from "./number.ts";
import { type Request, requestOf } from "./request.ts";
import { changeCase, compare } from "./text.ts";

type Method = (this: unknown, ...values: unknown[]) => unknown;

export function installLocaleMethods(): void {
  replace(String.prototype, "localeCompare", function (other, locales, options) {
    const order = compare(String(this), String(other), requestOf(locales, options));
    return order ?? refuse("localeCompare", "this text, locale or option");
  });
  format(String.prototype, "toLocaleLowerCase", (text, request) => changeCase(String(text), "lower", request));
  format(String.prototype, "toLocaleUpperCase", (text, request) => changeCase(String(text), "upper", request));
  format(Number.prototype, "toLocaleString", (value: number, request) => formatNumber(value.valueOf(), request));
  format(BigInt.prototype, "toLocaleString", (value: bigint, request) => formatNumber(value.valueOf(), request));
  format(Date.prototype, "toLocaleString", (date: Date, request) => formatDate(date, "both", request));
  format(Date.prototype, "toLocaleDateString", (date: Date, request) => formatDate(date, "date", request));
  format(Date.prototype, "toLocaleTimeString", (date: Date, request) => formatDate(date, "time", request));

  for (const list of [Array.prototype, Object.getPrototypeOf(Uint8Array.prototype) as object]) {
    format(list, "toLocaleString", (items: ArrayLike<{ toLocaleString: Method } | null>, { locale, options }) =>
      Array.from(items, (item) => item?.toLocaleString(locale, options)).join(","),
    );
  }
}

/** A call with neither locale nor options asks for no particular form, and keeps the engine's own. */
function format<T>(prototype: object, name: string, write: (value: T, request: Request) => string | undefined): void {
  const original = Reflect.get(prototype, name) as Method;
  replace(prototype, name, function (locales, options) {
    if (locales === undefined && options === undefined) return original.call(this);
    return write(this as T, requestOf(locales, options)) ?? refuse(name, "this value, locale or option");
  });
}

function replace(prototype: object, name: string, method: Method): void {
  Object.defineProperty(prototype, name, { value: method });
}

function refuse(name: string, what: string): never {
  throw new RangeError(`\`${name}\` needs \`Intl\` for ${what}, and WebAssembly does not have it. ${nativeRemedy}`);
}
