// Whenever the locale functions give an answer, it must be the one that Node's full locale data gives.

import assert from "node:assert/strict";
import { test } from "node:test";

import { formatDate } from "../src/locale/date.ts";
import { formatNumber } from "../src/locale/number.ts";
import { type Request, requestOf } from "../src/locale/request.ts";
import { changeCase, compare } from "../src/locale/text.ts";

const LOCALES = [
  ..."en-US en en-GB en-IN de de-DE de-CH fr fr-CA it nl pt pt-BR es fi ja ko pl ru sv uk zh".split(" "),
  ..."cs da el he hu id nb ro tr az lt hy vi ar-EG de-u-co-phonebk en-u-nu-arab".split(" "),
];

let seed = 1;

function pick<T>(choices: ArrayLike<T>): T {
  seed = (seed * 48271) % 2147483647;
  return choices[seed % choices.length] as T;
}

function textFrom(letters: string): string {
  return Array.from({ length: pick([0, 1, 2, 2, 3, 4]) }, () => pick(letters)).join("");
}

/** Tries random cases, of which a fair share must get an answer. */
function agree(options: object[], attempt: (request: Request, locale: string, options: object) => unknown[]): void {
  const rounds = 20_000;
  let answered = 0;
  for (let round = 0; round < rounds; round++) {
    const [locale, chosen] = [pick([pick(LOCALES), "en-US"]), pick(options)];
    const [ours, nodes, ...input] = attempt(requestOf(locale, chosen), locale, chosen);
    if (ours === undefined) continue;
    answered++;
    assert.equal(ours, nodes, JSON.stringify([input.map(String), locale, chosen]));
  }
  assert.ok(answered > rounds / 5, `only ${answered} answers`);
}

test("comparing text", () => {
  const latin1 = String.fromCharCode(...Array(256).keys());
  const alphabets = [
    latin1,
    latin1.slice(32, 127),
    "aAáÀâåÄãb",
    "eéèÊëcçÇnñ",
    "0019a-",
    "chCHvwa",
    "aKK\u0301\u200d日",
  ];
  const options = [{}, {}, { numeric: true }, { caseFirst: "upper" }, { ignorePunctuation: true }];
  agree([...options, ...["base", "accent", "case"].map((sensitivity) => ({ sensitivity }))], (request, ...asked) => {
    const letters = pick(alphabets);
    const [left, right] = [textFrom(letters), textFrom(letters)];
    return [compare(left, right, request), left.localeCompare(right, ...asked), left, right];
  });
});

test("changing case", () => {
  agree([{}], (request, locale) => {
    const text = textFrom("aIiİıJÌßάΣև\u0307");
    return pick([
      [changeCase(text, "lower", request), text.toLocaleLowerCase(locale), text],
      [changeCase(text, "upper", request), text.toLocaleUpperCase(locale), text],
    ]);
  });
});

test("writing numbers", () => {
  const values = [0, -0, 7, 999, 1000, -12, 1.005, 2.5, 999.9995, -0.0001, 1e-7, 1e21, NaN, -Infinity, 2n ** 70n, -5n];
  const options = [
    ...[{}, {}, { useGrouping: false }, { minimumFractionDigits: 2 }, { minimumFractionDigits: 5 }],
    ...[{ maximumFractionDigits: 0 }, { maximumFractionDigits: 2 }, { style: "currency", currency: "EUR" }],
  ];
  agree(options, (request, ...asked) => {
    const value = pick([pick(values), seed / pick([1, 7, 1000, 1e9])]);
    return [formatNumber(value, request), value.toLocaleString(...asked), value];
  });
});

test("writing dates", () => {
  const options = [
    ...[{}, {}, {}, { hourCycle: "h23" }, { hour12: true }, { timeZone: "Asia/Tokyo" }, { month: "long" }],
    { year: "numeric", month: "2-digit", day: "2-digit" },
    { hour: "2-digit", minute: "2-digit", second: "2-digit" },
  ];
  const inUtc = options.map((chosen) => ({ timeZone: "UTC", ...chosen }));
  agree(inUtc, (request, ...asked) => {
    const date = new Date(seed * 1000);
    const [parts, method] = pick([
      ["both", "toLocaleString"],
      ["date", "toLocaleDateString"],
      ["time", "toLocaleTimeString"],
    ] as const);
    const ours = formatDate(date, parts, request);
    return [ours, ours && date[method](...asked), date];
  });
});
