// The locale and options that a call asks for.

export type Options = Partial<Record<string, unknown>>;

export interface Request {
  /** In lower case. The default is `en-us`. */
  locale: string;
  /** Empty if the locale has more than a language and a region, since such a one may change any rule. */
  language: string;
  /** Without those that are `undefined`. */
  options: Options;
}

export function requestOf(locales: unknown, options: unknown): Request {
  const [first = "en-US"] = [locales].flat() as (string | undefined)[];
  const locale = String(first).toLowerCase();
  const [, language = ""] = /^([a-z]{2,3})(-[a-z]{2})?$/.exec(locale) ?? [];
  const given = Object.entries(options ?? {}).filter(([, value]) => value !== undefined);
  return { locale, language, options: Object.fromEntries(given) };
}

export function isAmerican({ locale }: Request): boolean {
  return locale === "en" || locale === "en-us";
}

export function isEmpty(options: Options): boolean {
  return Object.keys(options).length === 0;
}
