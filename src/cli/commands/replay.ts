import { showDifferences } from "../../author/diff.ts";
import type { LocalEngine } from "../../author/local-engine.ts";
import { ProgressBar } from "../../author/progress.ts";
import { Replayer } from "../../author/replay.ts";
import type { Environment } from "../../author/transaction.ts";
import type { Config } from "../../config/load.ts";
import { verifiedRecords } from "../../journal/chain.ts";
import type { Row } from "../../journal/format.ts";
import { JournalReader } from "../../journal/reader.ts";
import { systemClock } from "../../runtime/clock.ts";
import { block, note, oneLine } from "../../runtime/output.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { givenEnvironment, VARIABLE_FLAGS, withLocalEngine, withoutPlaceholders } from "../local.ts";
import { findTarget, loadDataConfig } from "../target.ts";

const WARNING = "the contract really runs, so its side effects outside steps (payments, emails, requests) happen again";

interface Replay {
  readonly reader: JournalReader;
  readonly config: Config;
  readonly given: Environment;
  readonly ignore: string[][];
  /** Records up to this one are checked, and not run. */
  readonly assumedThrough: number;
  readonly json: boolean;
}

export default command({
  description: `Run the journal's transactions through today's contract, and show what differs. Warning: ${WARNING}`,
  args: {
    ignore: {
      type: "string",
      valueHint: "path",
      description:
        "Pass over this part of the result or the writes, such as items.*.time or writes.*.time; may be repeated",
    },
    "assume-valid": { type: "string", valueHint: "hash", description: "Do not run this record or those before it" },
    ...VARIABLE_FLAGS,
    ...JSON_FLAG,
  },
  async run({ "assume-valid": hash, json = false }, invocation) {
    (json ? note : print)(`Warning: ${WARNING}.`);
    const config = withoutPlaceholders(loadDataConfig(invocation));
    if (process.getuid?.() === 0 && findTarget(invocation).service)
      note("warning: the contract runs as root here, and not within the limits of its service");
    const given = givenEnvironment(invocation);
    const ignore = invocation.all("ignore").flatMap((path) => {
      const steps = path
        .replace(/\[(\d+|\*)\]/g, ".$1")
        .replace(/^\$?\./, "")
        .split(".");
      return [steps, ["result", ...steps]];
    });
    const reader = new JournalReader(config.settings.data_dir);
    try {
      const assumedThrough = hash === undefined ? 0 : seqOf(reader, hash.toLowerCase());
      return await withLocalEngine(
        invocation,
        { ...config, settings: { ...config.settings, max_attempts: 1 } },
        (engine) => replay(engine, { reader, config, given, ignore, assumedThrough, json }),
      );
    } finally {
      reader.close();
    }
  },
});

function seqOf(reader: JournalReader, hash: string): number {
  const { pruned_hash, pruned_through } = reader.extent();
  if (pruned_through > 0 && hash === pruned_hash) return pruned_through;
  for (const { seq } of reader.records({ hash })) return seq;
  throw new Error(`--assume-valid: no record has the hash ${hash}; \`agent journal verify\` prints the newest`);
}

async function replay(
  engine: LocalEngine,
  { reader, config, given, ignore, assumedThrough, json }: Replay,
): Promise<number> {
  const { chain_id, smart_contract_id } = config.settings;
  const isOurs = (row: Row) =>
    (chain_id ?? row.chain_id) === row.chain_id && (smart_contract_id ?? row.contract_id) === row.contract_id;
  const replayer = new Replayer({ engine, reader, given, ignore });
  const { secrets } = replayer;
  const { last, pruned_through: first } = reader.extent();
  const progress = new ProgressBar(last - first, systemClock);
  const totals = { replayed: 0, different: 0, skipped: 0 };

  let previous = first;
  try {
    for (const row of verifiedRecords(reader)) {
      if (row.seq > previous + 1) {
        progress.clear();
        note(`the running agent pruned records ${previous + 1} to ${row.seq - 1} before they were replayed`);
        replayer.forgetState();
      }
      previous = row.seq;
      const differences = row.seq > assumedThrough && isOurs(row) ? await replayer.replay(row) : undefined;
      totals[differences ? "replayed" : "skipped"]++;
      if (differences?.length) {
        totals.different++;
        progress.clear();
        const lines = block(showDifferences(differences, ["was", "now"], secrets).join("\n"), "  ");
        const report = { seq: row.seq, transaction_id: row.transaction_id, differences };
        print(
          json
            ? secrets.mask(JSON.stringify(report))
            : `${oneLine(row.transaction_id)} (record ${row.seq}) differs\n${lines}`,
        );
      }
      progress.update(row.seq - first);
    }
  } finally {
    progress.clear();
  }
  print(
    json
      ? JSON.stringify(totals)
      : `${totals.replayed} replayed, ${totals.different} different, ${totals.skipped} skipped`,
  );
  return totals.different > 0 ? 1 : 0;
}
