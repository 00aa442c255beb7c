import type { FoundRecord, JobRecord, Journal } from "../engine/types.ts";
import { sizeOfWrites } from "../transaction/state.ts";
import type { ScratchState } from "./scratch-state.ts";

const GENERATION_RESULTS = 5000;
const GENERATION_BYTES = 16 * 1024 * 1024;

export function stepsToKeep({ answer, writes, history }: JobRecord) {
  return answer.error && !writes && history?.steps.length ? history.steps : undefined;
}

/**
 * For `journal: false`: the latest final records, enough for those whose answers a broken stream can take with it.
 * When the young generation is full, the old one is dropped whole.
 */
export class MemoryJournal implements Journal {
  #young = new Map<string, JobRecord[]>();
  #old = new Map<string, JobRecord[]>();
  #results = 0;
  #bytes = 0;

  /** Only local runs have a state here. */
  constructor(readonly state?: ScratchState) {}

  recordsOf(transactionId: string): readonly FoundRecord[] {
    const old = this.#old.get(transactionId);
    const young = this.#young.get(transactionId) ?? [];
    return (old ? [...old, ...young] : young).map((record) => ({ ...record, stepsToKeep: stepsToKeep(record) }));
  }

  /** Forgets every record but those that `keeps` picks. The state stays as it is. */
  clear(keeps: (record: JobRecord) => boolean = () => false): void {
    const kept = [...this.#old.values(), ...this.#young.values()].flat().filter(keeps);
    [this.#old, this.#young, this.#results, this.#bytes] = [new Map(), new Map(), 0, 0];
    for (const record of kept) this.#keep(record);
  }

  append(records: readonly JobRecord[]): void {
    for (const record of records) {
      if (record.writes) this.state?.apply(record.writes);
      if (record.writes || !record.answer.error || stepsToKeep(record)) this.#keep(record);
    }
  }

  #keep(record: JobRecord): void {
    const { transactionId, resultJson, logs } = record.answer;
    if (this.#results >= GENERATION_RESULTS || this.#bytes >= GENERATION_BYTES) {
      [this.#old, this.#young, this.#results, this.#bytes] = [this.#young, new Map(), 0, 0];
    }
    this.#young.set(transactionId, this.#young.get(transactionId)?.concat(record) ?? [record]);
    this.#results++;
    this.#bytes += record.transactionJson.length + resultJson.length + logs.length + sizeOfWrites(record.writes);
    for (const { value = "" } of record.history?.steps ?? []) this.#bytes += value.length;
  }
}
