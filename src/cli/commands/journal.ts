import type { CommandDef, ParsedArgs } from "citty";
import { plainHistory, showHistory, wholeHistory } from "../../author/history.ts";
import { replyOf } from "../../author/transaction.ts";
import { plainWrite } from "../../author/writes.ts";
import { BrokenChain, verifiedRecords } from "../../journal/chain.ts";
import { DAMAGE_ADVICE } from "../../journal/error.ts";
import type { Row } from "../../journal/format.ts";
import type { Filter } from "../../journal/reader.ts";
import { recordOf } from "../../journal/record.ts";
import { checkState } from "../../journal/state-check.ts";
import { duration, note, oneLine } from "../../runtime/output.ts";
import { pretty, section, showAnswer } from "../answer-text.ts";
import { command, JSON_FLAG, print, wholeNumber } from "../invocation.ts";
import { reading } from "../journal-access.ts";
import { noteIfPruned, timeOf } from "../time-range.ts";

const FILTER_FLAGS = {
  failed: { type: "boolean", description: "Only failures" },
  since: {
    type: "string",
    valueHint: "time",
    description: "From this time: 2026-01-31, 2026-01-31T12:00Z, or an age such as 30m, 2h, 7d",
  },
  until: { type: "string", valueHint: "time", description: "Up to this time; a date includes its day" },
} as const;

function filterOf({ failed, since, until }: Pick<ParsedArgs<typeof FILTER_FLAGS>, keyof typeof FILTER_FLAGS>): Filter {
  return { failedOnly: failed, since: timeOf("since", since), until: timeOf("until", until) };
}

function jsonOf(row: Row): string {
  const record = recordOf(row);
  const { answer, transactionJson, envVars, durationMs, writes } = record;
  const { seq, hash, chain_id, contract_id: smart_contract_id, contract_version } = row;
  const timing = { finished_at: new Date(row.finished_at).toISOString(), duration_ms: durationMs };
  return JSON.stringify({
    seq,
    hash,
    chain_id,
    smart_contract_id,
    contract_version,
    ...replyOf(answer),
    ...timing,
    env_vars: envVars,
    transaction_json: transactionJson,
    writes: writes?.map(plainWrite),
    ...plainHistory(wholeHistory(record)),
  });
}

const list = command({
  description: "List the latest records, oldest first",
  args: { ...FILTER_FLAGS, limit: { type: "string", default: "50", description: "How many; 0 for all" }, ...JSON_FLAG },
  async run(args, invocation) {
    const [filter, limit] = [filterOf(args), wholeNumber("limit", args.limit)];
    return reading(invocation, (reader) => {
      const after = limit > 0 ? reader.seqBeforeLatest(limit, filter) : 0;
      let count = 0;
      for (const row of reader.records(filter, after)) {
        const outcome = row.error ? `failed: ${row.error.slice(0, 100)}` : "ok";
        const columns = [
          new Date(row.finished_at).toISOString(),
          row.transaction_id,
          duration(row.duration_us / 1000).padStart(8),
          outcome,
        ];
        print(args.json ? jsonOf(row) : oneLine(columns.join("  ")));
        count++;
      }
      if (count === 0) note("no records match");
      if (after > 0) note(`these are the latest ${limit}; --limit 0 shows all`);
      else noteIfPruned(reader, filter);
      return 0;
    });
  },
});

const show = command({
  description: "Show every run of one transaction",
  args: { id: { type: "positional", required: true, description: "The transaction's id" }, ...JSON_FLAG },
  async run({ id, json }, invocation) {
    return reading(invocation, (reader) => {
      let count = 0;
      for (const row of reader.records({ transactionId: id })) {
        const record = recordOf(row);
        const variables = Object.entries(record.envVars).map(([name, value]) => `${name}=${value}`);
        const lines = [
          `${count++ > 0 ? "\n" : ""}record ${row.seq}, ${new Date(row.finished_at).toISOString()}, hash ${row.hash}`,
          ...(row.contract_version ? [`made by version ${row.contract_version} of the contract`] : []),
          showAnswer(record),
          ...section("transaction", pretty(record.transactionJson)),
          ...section("variables", variables.join("\n")),
        ];
        print(json ? jsonOf(row) : lines.join("\n"));
      }
      const entries = reader.progressOf(id);
      const steps = entries.flatMap((entry) => ("step" in entry ? entry.step : []));
      const progress = { steps, attempts: entries.flatMap((entry) => ("attempt" in entry ? entry.attempt : [])) };
      if (entries.length > 0) {
        const lines = section(`${count > 0 ? "\n" : ""}not finished; attempts and steps so far`, showHistory(progress));
        // Programs take each line of the output for a record.
        (json ? note : print)(lines.join("\n"));
      }
      if (count === 0 && (json || entries.length === 0))
        throw new Error(`the journal has no transaction ${id}: it never came, has not finished, or was pruned`);
      return 0;
    });
  },
});

const exportCommand = command({
  description: "Print records as JSON, one on each line",
  args: { ...FILTER_FLAGS, ...JSON_FLAG },
  async run(args, invocation) {
    const filter = filterOf(args);
    return reading(invocation, (reader) => {
      for (const row of reader.records(filter)) print(jsonOf(row));
      noteIfPruned(reader, filter);
      return 0;
    });
  },
});

const MEANING = `This shows that no record was changed or removed without the later hashes being recomputed. Whoever can write the
file can recompute them, or cut off the newest records, so it proves more only against a head hash that you kept
elsewhere. It does not show that Prime received an answer.`;

const verify = command({
  description: "Check the hash chain and the state, and print the chain's head",
  args: JSON_FLAG,
  async run({ json }, invocation) {
    return reading(invocation, (reader) => {
      let records = 0;
      let head = reader.extent().pruned_hash;
      try {
        for (const row of verifiedRecords(reader)) [records, head] = [records + 1, row.hash];
      } catch (error) {
        if (!(error instanceof BrokenChain)) throw error;
        const verdict = { ok: false, records, head, first_bad: error.seq, error: error.message };
        print(
          json
            ? JSON.stringify(verdict)
            : oneLine(`the chain is broken: ${error.message}; the ${records} before it are intact`),
        );
        note(DAMAGE_ADVICE);
        return 1;
      }
      reader.checkStructure();
      const { checkedKeys, fault } = checkState(reader);
      if (fault) {
        const error = `the state disagrees with the records: ${fault}`;
        print(json ? JSON.stringify({ ok: false, records, head, error }) : oneLine(error));
        note(DAMAGE_ADVICE);
        return 1;
      }
      const state = checkedKeys > 0 ? `\n${checkedKeys} keys of the state agree with their newest writes` : "";
      print(
        json
          ? JSON.stringify({ ok: true, records, head, state_keys_checked: checkedKeys || undefined })
          : `${records} records, all intact${state}\nhead ${head}\n\n${MEANING}`,
      );
      return 0;
    });
  },
});

export default {
  meta: { description: "Look up what happened to a transaction" },
  subCommands: { list, show, export: exportCommand, verify },
} satisfies CommandDef;
