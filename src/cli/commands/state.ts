import type { CommandDef } from "citty";
import { readStateFile } from "../../author/state-file.ts";
import { plainWrite, showChange } from "../../author/writes.ts";
import { ConfigError } from "../../config/error.ts";
import type { Config } from "../../config/load.ts";
import { MIB } from "../../config/text-file.ts";
import { DiskJournal } from "../../journal/disk.ts";
import type { JournalReader } from "../../journal/reader.ts";
import { ScratchState } from "../../journal/scratch-state.ts";
import { type CopyOptions, StateHistory, stateOwners } from "../../journal/state-history.ts";
import { importState } from "../../journal/state-import.ts";
import type { Owner } from "../../journal/state-table.ts";
import { systemClock } from "../../runtime/clock.ts";
import { block, counted, note, oneLine } from "../../runtime/output.ts";
import { isTerminal } from "../../runtime/terminal.ts";
import { partsOf } from "../../transaction/state.ts";
import { lineOf } from "../../transaction/state-lines.ts";
import { pretty } from "../answer-text.ts";
import { command, type Invocation, JSON_FLAG, print, printLines, wholeNumber } from "../invocation.ts";
import { reading } from "../journal-access.ts";
import { withoutPlaceholders } from "../local.ts";
import { loadDataConfig } from "../target.ts";

const KEY = {
  key: { type: "positional", required: true, description: "The key; after --, if it starts with a dash" },
} as const;
const AT_FLAG = {
  at: { type: "string", valueHint: "transaction id", description: "Read the state as that transaction left it" },
} as const;

/** JSON leaves some control characters as they are. Spelled out, they mean the same, and cannot steer a terminal. */
const safeJson = isTerminal(1) ? oneLine : (json: string) => json;

interface Source {
  readonly state: StateHistory;
  readonly reader: JournalReader;
  readonly asOf: number | undefined;
}

function readingState(invocation: Invocation, at: string | undefined, read: (source: Source) => number): number {
  return reading(invocation, (reader, config) => {
    const state = new StateHistory(reader, chooseOwner(reader, config));
    const asOf = at === undefined ? undefined : state.seqOf(at);
    if (at !== undefined && asOf === undefined)
      throw new Error(`--at: the journal has no transaction ${at}: it never came, has not finished, or was pruned`);
    return read({ state, reader, asOf });
  });
}

/** The config's chain and contract or, where it names none, the only ones that have state. */
function chooseOwner(reader: JournalReader, config: Config): Owner {
  const { chain_id, smart_contract_id } = withoutPlaceholders(config).settings;
  const all = stateOwners(reader);
  const [match, ...others] = all.filter(
    ({ chainId, contractId }) => (chain_id ?? chainId) === chainId && (smart_contract_id ?? contractId) === contractId,
  );
  const names = all.map(({ chainId, contractId }) => `${contractId} on ${chainId}`).join(", ");
  if (others.length > 0)
    throw new ConfigError(`the journal has the state of ${names}; set chain_id and smart_contract_id`);
  if (!match && all.length > 0)
    note(oneLine(`the journal has no state for this config's contract, but has that of ${names}`));
  return match ?? { chainId: chain_id ?? "", contractId: smart_contract_id ?? "" };
}

function copyOf(state: StateHistory, options: CopyOptions): ScratchState {
  const copy = new ScratchState();
  state.copyTo(copy, options);
  return copy;
}

const get = command({
  description: "Print a key's value; exit 1 if there is none",
  args: { ...KEY, ...AT_FLAG, ...JSON_FLAG },
  async run({ key, at, json }, invocation) {
    return readingState(invocation, at, ({ state, asOf }) => {
      const value = state.get(key, asOf);
      if (value === undefined) throw new Error(`the state has no key ${JSON.stringify(key)}`);
      print(json ? safeJson(partsOf(value).json) : block(pretty(partsOf(value).json), ""));
      return 0;
    });
  },
});

const list = command({
  description: "List keys and their values, in order",
  args: {
    prefix: { type: "positional", required: false, description: "Only keys that start with this" },
    after: { type: "string", valueHint: "key", description: "Only keys after this one" },
    limit: { type: "string", default: "100", description: "How many; 0 for all" },
    ...AT_FLAG,
    ...JSON_FLAG,
  },
  async run({ prefix = "", after, at, json, ...args }, invocation) {
    const limit = wholeNumber("limit", args.limit) || Number.POSITIVE_INFINITY;
    return readingState(invocation, at, ({ state, asOf }) => {
      const copy = copyOf(state, { prefix, after, asOf, limit: limit + 1 });
      let count = 0;
      for (const entry of copy.list()) {
        if (count++ === limit) break;
        print(json ? safeJson(lineOf(entry)) : oneLine(`${entry.key}  ${partsOf(entry.value).json}`));
      }
      if (count === 0) note("no keys match");
      if (count > limit) note(`these are the first ${limit}; --limit 0 shows all`);
      return 0;
    });
  },
});

const history = command({
  description: "Show each write of a key that is still on record, oldest first",
  args: { ...KEY, ...AT_FLAG, ...JSON_FLAG },
  async run({ key, at, json }, invocation) {
    return readingState(invocation, at, ({ state, reader, asOf }) => {
      let count = 0;
      for (const { row, write } of state.changesOf(key)) {
        if (asOf !== undefined && row.seq > asOf) break;
        const { seq, transaction_id } = row;
        const finished_at = new Date(row.finished_at).toISOString();
        print(
          json
            ? safeJson(JSON.stringify({ seq, transaction_id, finished_at, ...plainWrite(write) }))
            : oneLine(`${finished_at}  ${transaction_id}  ${showChange(write)}`),
        );
        count++;
      }
      if (count === 0) note("no record writes this key");
      const pruned = reader.extent().pruned_through;
      if (pruned > 0) note(`the oldest ${pruned} records were pruned, and their writes are not shown`);
      return 0;
    });
  },
});

const exportCommand = command({
  description: "Print the whole state as of one moment, one key on each line, for import and --state",
  args: { ...AT_FLAG, ...JSON_FLAG },
  async run({ at }, invocation) {
    return readingState(invocation, at, ({ state, asOf }) => {
      printLines(copyOf(state, { prefix: "", asOf }).list(), (entry) => safeJson(lineOf(entry)));
      return 0;
    });
  },
});

const importCommand = command({
  description: "Set the keys of an export, all or none, and leave the others. The agent must be stopped",
  args: { file: { type: "positional", required: true, description: "The export; - for standard input" }, ...JSON_FLAG },
  async run({ file, json }, invocation) {
    const needs = ["chain_id", "smart_contract_id", "journal_max_mb"] as const;
    const { settings } = withoutPlaceholders(loadDataConfig(invocation, { writes: true, needs }));
    const { chain_id: chainId, smart_contract_id: contractId } = settings;
    if (!settings.journal)
      throw new ConfigError("state is kept in the journal; remove `journal: false` from the settings");
    if (!chainId || !contractId)
      throw new ConfigError("set chain_id and smart_contract_id, to say whose state this is");
    const open = DiskJournal.claim({
      dataDir: settings.data_dir,
      chainId,
      contractId,
      clock: systemClock,
      maxBytes: () => settings.journal_max_mb * MIB,
      emit: (event) => "message" in event && note(event.message),
      onDisplaced: (error) => note(error.message),
    });
    const entries = readStateFile(file).list();
    const journal = open();
    try {
      const { transactionId, added, replaced, unchanged } = importState(journal, entries, systemClock.date());
      if (added + replaced + unchanged === 0) note("warning: the file holds no key; check that its export succeeded");
      print(
        json
          ? JSON.stringify({ transaction_id: transactionId, added, replaced, unchanged })
          : `${counted(added, "key")} added, ${replaced} replaced, ${unchanged} unchanged; on record as ${transactionId}`,
      );
      return 0;
    } finally {
      journal.close();
    }
  },
});

export default {
  meta: { description: "Read, export and import the contract's state" },
  subCommands: { get, list, history, export: exportCommand, import: importCommand },
} satisfies CommandDef;
