// Writing a number for a locale. It gives nothing where it cannot be sure of the answer.

import { isAmerican, isEmpty, type Request } from "./request.ts";

/** Languages that write a small whole number as English does. */
const WESTERN_DIGITS = "cs da de el en es fi fr he hu id it ja ko nb nl pl pt ro ru sv tr uk vi zh".split(" ");
const MAX_FRACTION_DIGITS = 20;

export function formatNumber(value: number | bigint, request: Request): string | undefined {
  const { useGrouping = true, style = "decimal", ...precision } = request.options;
  if (style !== "decimal" || typeof useGrouping !== "boolean") return undefined;
  if (!isAmerican(request) && request.locale !== "en-gb") {
    const isPlain = (useGrouping ? /^\d{1,3}$/ : /^\d+$/).test(String(value)) && !Object.is(value, -0);
    return isPlain && isEmpty(precision) && WESTERN_DIGITS.includes(request.language) ? String(value) : undefined;
  }

  const {
    minimumFractionDigits: min = 0,
    maximumFractionDigits: max = Math.max(Number(min), 3),
    ...others
  } = precision;
  if (!isDigitCount(min) || !isDigitCount(max) || min > max || !isEmpty(others)) return undefined;
  if (Number.isNaN(value)) return "NaN";
  const sign = value < 0 || Object.is(value, -0) ? "-" : "";
  if (value === Infinity || value === -Infinity) return `${sign}∞`;

  const digits = String(scaled(value, max)).padStart(max + 1, "0");
  const whole = digits.slice(0, digits.length - max);
  const fraction = digits.slice(whole.length).replace(/0+$/, "").padEnd(min, "0");
  return sign + (useGrouping ? whole.replace(/\B(?=(\d{3})+$)/g, ",") : whole) + (fraction && `.${fraction}`);
}

function isDigitCount(value: unknown): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= MAX_FRACTION_DIGITS;
}

/** The magnitude times 10 to the `power`, rounded half up from its decimal digits. `toFixed` rounds the binary ones. */
function scaled(value: number | bigint, power: number): bigint {
  const [, whole = "", fraction = "", exponent = "0"] = /(\d+)(?:\.(\d+))?(?:e(.+))?/.exec(String(value)) ?? [];
  const digits = BigInt(whole + fraction);
  const shift = power + Number(exponent) - fraction.length;
  if (shift >= 0) return digits * 10n ** BigInt(shift);
  const divisor = 10n ** BigInt(-shift);
  return (digits + divisor / 2n) / divisor;
}
