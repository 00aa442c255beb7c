import type { Emit } from "../observe/events.ts";
import type { Content } from "../transaction/identity.ts";
import { isRecordOf } from "../transaction/recorded.ts";
import type { FilterSettings, SecretFilter } from "../transaction/secret-filter.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import type { ProgressEntry, StoredStep } from "../transaction/steps.ts";
import type { Answer } from "../transaction/types.ts";
import type { Journal } from "./types.ts";

export interface RecordedAnswersOptions {
  readonly journal: Journal;
  readonly filter: SecretFilter;
  readonly secrets: SecretMemory;
  readonly emit: Emit;
}

/** What the journal knows of a transaction that has to run. */
export interface Unfinished {
  /** A different transaction with that id is on record. */
  readonly sharesId: boolean;
  /** What an earlier agent stored of it. */
  readonly progress: readonly ProgressEntry[] | undefined;
  /** Otherwise, the steps of its last failure. */
  readonly stepsToKeep: readonly StoredStep[] | undefined;
}

/** Answers from the journal the transactions that must not run again. */
export class RecordedAnswers {
  constructor(private readonly options: RecordedAnswersOptions) {}

  /** Throws if the journal cannot be read. */
  find(transactionId: string, content: Content, settings: FilterSettings): Answer | Unfinished {
    const { journal, filter, secrets, emit } = this.options;
    const records = journal.recordsOf(transactionId);
    const own = records.filter((one) => isRecordOf(one, content, secrets.all));
    const record = own.find(({ stepsToKeep }) => !stepsToKeep);
    const pruned = record ? undefined : journal.prunedOutcome?.(transactionId, content);
    if (!record && !pruned) {
      const progress = journal.progressOf?.(transactionId, content);
      return {
        sharesId: records.length > own.length,
        progress,
        stepsToKeep: progress ? undefined : own.at(-1)?.stepsToKeep,
      };
    }

    const succeeded = record ? !record.answer.error : pruned === "succeeded";
    const answer = record
      ? filter.answerAgain(record, content, settings)
      : filter.answerForPruned(transactionId, succeeded, settings);
    if (succeeded && answer.error) emit({ type: "error", transactionId, message: answer.error });
    emit({ type: "transaction.repeated", transactionId, answeredBy: "journal" });
    return answer;
  }
}
