// Comparing text and changing its case. Each function gives nothing where it cannot be sure of the answer.

import { isEmpty, type Request } from "./request.ts";

/** Unicode's default order. */
const ORDER = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$0123456789abcdefghijklmnopqrstuvwxyz";
/** For each accent in Unicode's order, the letters that have it and the same letters without it. */
const ACCENTS = [
  ["áéíóúý", "aeiouy"],
  ["àèìòù", "aeiou"],
  ["âêîôû", "aeiou"],
  ["å", "a"],
  ["äëïöüÿ", "aeiouy"],
  ["ãñõ", "ano"],
  ["ç", "c"],
] as const;

/** Languages that keep the default order, and those that keep it for ASCII. */
const DEFAULT_ORDER = ["en", "de", "it", "nl", "pt"];
const DEFAULT_FOR_ASCII = [...DEFAULT_ORDER, "es", "fi", "fr", "ja", "ko", "pl", "ru", "sv", "uk", "zh"];

/** What each sensitivity compares, when the letters are the same. */
const TIE_BREAKERS: Partial<Record<string, ("accent" | "isUpper")[]>> = {
  base: [],
  accent: ["accent"],
  case: ["isUpper"],
  variant: ["accent", "isUpper"],
};

/** A character, or under the option `numeric` a whole number. */
interface Weight {
  letter: number;
  number: bigint;
  accent: number;
  isUpper: number;
}

export function compare(left: string, right: string, { language, options }: Request): number | undefined {
  if (left === right) return 0;
  const { numeric = false, sensitivity = "variant", usage = "sort", ...others } = options;
  const tieBreakers = TIE_BREAKERS[sensitivity as string];
  if (!DEFAULT_FOR_ASCII.includes(language) || !tieBreakers || usage !== "sort" || !isEmpty(others)) return undefined;

  const weighAll = (text: string) =>
    (text.match(numeric ? /\d+|\D/g : /[^]/g) ?? []).map((part) => weigh(part, DEFAULT_ORDER.includes(language)));
  const [lefts, rights] = [weighAll(left), weighAll(right)];
  const pairs: [Weight, Weight][] = [];
  for (let index = 0; index < Math.min(lefts.length, rights.length); index++) {
    const [one, other] = [lefts[index], rights[index]];
    if (!one || !other) return undefined;
    // The first letters that differ decide, whatever follows them.
    const order = Math.sign(one.letter - other.letter || Number(one.number - other.number));
    if (order !== 0) return order;
    pairs.push([one, other]);
  }
  if (lefts.length !== rights.length) {
    const isNextKnown = (lefts[pairs.length] ?? rights[pairs.length]) !== undefined;
    return isNextKnown ? Math.sign(lefts.length - rights.length) : undefined;
  }
  for (const level of tieBreakers) {
    const differing = pairs.find(([one, other]) => one[level] !== other[level]);
    if (differing) return Math.sign(differing[0][level] - differing[1][level]);
  }
  return 0;
}

function weigh(part: string, knowsAccents: boolean): Weight | undefined {
  if (/^\d/.test(part)) return { letter: ORDER.indexOf("0"), number: BigInt(part), accent: 0, isUpper: 0 };
  // Beyond Latin-1, some signs have a plain letter as their lower case.
  if (part > "\xff") return undefined;
  const lower = part.toLowerCase();
  const accent = knowsAccents ? ACCENTS.findIndex(([accented]) => accented.includes(lower)) : -1;
  const [accented, plain] = ACCENTS[accent] ?? [lower, lower];
  const letter = ORDER.indexOf(plain.charAt(accented.indexOf(lower)));
  return letter < 0 ? undefined : { letter, number: 0n, accent: accent + 1, isUpper: Number(lower !== part) };
}

/** A few languages have their own rules, for a few letters. */
export function changeCase(text: string, to: "lower" | "upper", { locale }: Request): string | undefined {
  const [language = ""] = locale.split("-");
  const hasOwnI = ["tr", "az"].includes(language) && (to === "lower" ? /[Iİ]/ : /i/).test(text);
  const hasOwnAccents =
    (language === "lt" || (to === "upper" && ["el", "hy"].includes(language))) && /[^\0-~]/.test(text);
  if (hasOwnI || hasOwnAccents) return undefined;
  return to === "lower" ? text.toLowerCase() : text.toUpperCase();
}
