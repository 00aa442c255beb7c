import type { Emit } from "../observe/events.ts";
import type { Content } from "../transaction/identity.ts";
import { isRecordOf } from "../transaction/recorded.ts";
import type { FilterSettings, SecretFilter } from "../transaction/secret-filter.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import type { Answer } from "../transaction/types.ts";
import type { Journal } from "./types.ts";

export interface RecordedAnswersOptions {
  readonly journal: Journal;
  readonly filter: SecretFilter;
  readonly secrets: SecretMemory;
  readonly emit: Emit;
}

/** Answers from the journal the transactions that must not run again. */
export class RecordedAnswers {
  constructor(private readonly options: RecordedAnswersOptions) {}

  /** "other content" if only a different transaction with that id is known. Throws if the journal cannot be read. */
  find(transactionId: string, content: Content, settings: FilterSettings): Answer | "other content" | undefined {
    const { journal, filter, secrets, emit } = this.options;
    const records = journal.finalRecords(transactionId);
    const record = records.find((one) => isRecordOf(one, content, secrets.all));
    const pruned = record ? undefined : journal.prunedOutcome?.(transactionId, content);
    if (!record && !pruned) return records.length > 0 ? "other content" : undefined;

    const succeeded = record ? !record.answer.error : pruned === "succeeded";
    const answer = record
      ? filter.answerAgain(record, content, settings)
      : filter.answerForPruned(transactionId, succeeded, settings);
    if (succeeded && answer.error) emit({ type: "error", transactionId, message: answer.error });
    emit({ type: "transaction.repeated", transactionId, answeredBy: "journal" });
    return answer;
  }
}
