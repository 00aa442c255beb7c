const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i;

/** An exponent that would need more zeros than this is kept, so that 1e999999999 does not become a gigabyte. */
const MOST_ADDED_ZEROS = 1000;

/** One spelling for each value, at any precision: 10.50, 10.5 and 1.05e1 all give "10.5". Undefined for other text. */
export function canonicalNumber(written: string): string | undefined {
  const [, sign, whole, fraction = "", exponent = "0"] = NUMBER.exec(written) ?? [];
  if (whole === undefined) return undefined;
  const all = whole + fraction;
  let [first, end] = [0, all.length];
  while (all[first] === "0") first++;
  while (end > first && all[end - 1] === "0") end--;
  if (first === end) return "0";

  const digits = all.slice(first, end);
  /** How many of the digits stand before the point. */
  const point = whole.length - first + Number(exponent);
  if (!Number.isSafeInteger(point)) return written;
  if (point < -MOST_ADDED_ZEROS || point > digits.length + MOST_ADDED_ZEROS) return `${sign}0.${digits}e${point}`;
  if (point <= 0) return `${sign}0.${"0".repeat(-point)}${digits}`;
  if (point >= digits.length) return sign + digits.padEnd(point, "0");
  return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
}
