// The range of time that a search of the journal covers.
import type { Filter, JournalReader } from "../journal/reader.ts";
import { note } from "../runtime/output.ts";
import { UsageError } from "./invocation.ts";

const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** A time without a zone is UTC, as all that we print is. A date alone stands for its whole day. */
export function timeOf(flag: "since" | "until", text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, count, unit] = /^(\d+(?:\.\d+)?)([smhd])$/.exec(text) ?? [];
  if (unit) return Math.round(Date.now() - Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS]);
  const [, date = "", time = flag === "until" ? "23:59:59.999" : "00:00", zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(Z|[+-]\d\d:\d\d)?)?$/.exec(text) ?? [];
  const ms = Date.parse(`${date}T${time}${zone}`);
  // Date.parse takes 30 February for a day in March.
  if (!Number.isNaN(ms) && new Date(date).toISOString().startsWith(date)) return ms;
  throw new UsageError(
    `--${flag} takes 2026-01-31, 2026-01-31T12:00Z or an age such as 2h, got ${JSON.stringify(text)}`,
  );
}

/** Says so if the search reaches back into records that are gone. */
export function noteIfPruned(reader: JournalReader, { since = Number.NEGATIVE_INFINITY }: Filter): void {
  const { pruned_through: pruned } = reader.extent();
  if (pruned === 0) return;
  const [oldest] = reader.records({}, pruned, pruned + 1);
  if (oldest && since > oldest.finished_at) return;
  const before = oldest ? `, all from before ${new Date(oldest.finished_at).toISOString()},` : "";
  note(`the oldest ${pruned} records${before} were pruned (journal_max_mb), and were not searched`);
}
