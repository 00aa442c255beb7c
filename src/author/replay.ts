import { isImport, type Row } from "../journal/format.ts";
import type { JournalReader } from "../journal/reader.ts";
import { recordOf } from "../journal/record.ts";
import { StateHistory } from "../journal/state-history.ts";
import { identityOf } from "../transaction/identity.ts";
import { Secrets } from "../transaction/secrets.ts";
import type { History, ProgressEntry } from "../transaction/steps.ts";
import type { Answer } from "../transaction/types.ts";
import { type Difference, type DiffOptions, diff } from "./diff.ts";
import type { LocalEngine, LocalRun } from "./local-engine.ts";
import { type Environment, replyOf } from "./transaction.ts";
import { diffWrites } from "./writes.ts";

export interface ReplayerOptions extends DiffOptions {
  readonly engine: LocalEngine;
  readonly reader: JournalReader;
  /** On top of the variables that each record has. */
  readonly given: Environment;
}

const compared = (answer: Answer) => ({ ...replyOf(answer), logs: undefined });

/** Only the last attempt is replayed. It has its own number, and all the steps. */
function progressBeforeLastAttempt({ attempt, attempts, steps }: History): ProgressEntry[] {
  return [
    ...attempts.map((past) => ({ attempt: { ...past, retryAt: undefined } })),
    ...steps.map((step) => ({ step: { ...step, attempt: attempt - 1 } })),
  ];
}

/** Runs records again, oldest first, on a scratch copy of the state as it was before the first of them. */
export class Replayer {
  readonly secrets: Secrets;
  #owner = "";
  /** Transactions that failed then and so could come again, but have touched state now and so could not. */
  readonly #nowFinal = new Map<string, LocalRun>();

  constructor(private readonly options: ReplayerOptions) {
    this.secrets = Secrets.of(options.given.secrets);
  }

  /** Undefined if the record has nothing to run. */
  async replay(row: Row): Promise<Difference[] | undefined> {
    const { engine, given } = this.options;
    await this.#loadStateFor(row);
    const { transactionJson, envVars, answer, writes, history } = recordOf(row, this.secrets);
    if (isImport(row)) await engine.changeState((state) => state.apply(writes ?? []));
    // A transaction that was refused for its size was not kept, and a cancellation was not the contract's doing.
    if (isImport(row) || history?.cancelled || (transactionJson === "" && answer.error)) return undefined;

    const transactionId = row.transaction_id;
    const environment = { envVars: { ...envVars, ...given.envVars }, secrets: given.secrets };
    const key = `${transactionId} ${row.identity ?? identityOf(transactionJson)}`;
    const missing = new Set<string>();
    const onMissingStep = (name: string) => {
      missing.add(name);
      return `the step ${JSON.stringify(name)} has no stored value, and a replay calls no action`;
    };
    const options = { progress: history && progressBeforeLastAttempt(history), onMissingStep };
    const run =
      this.#nowFinal.get(key) ?? (await engine.run({ transactionId, transactionJson, ...environment }, options));
    if (answer.error && !writes && run.writes) this.#nowFinal.set(key, run);
    return [
      ...[...missing].flatMap((name) => diff(["steps", name], "no stored value", "asked for", this.options)),
      ...diff([], compared(answer), compared(run.answer), this.options),
      ...diffWrites(writes ?? [], run.writes ?? [], this.options),
    ];
  }

  /** Records were pruned before they could be read, so the scratch state no longer follows from those that were run. */
  forgetState(): void {
    this.#owner = "";
  }

  async #loadStateFor({ seq, chain_id: chainId, contract_id: contractId }: Row): Promise<void> {
    const owner = JSON.stringify([chainId, contractId]);
    if (owner === this.#owner) return;
    this.#owner = owner;
    const history = new StateHistory(this.options.reader, { chainId, contractId });
    await this.options.engine.changeState((state) => history.copyTo(state, { prefix: "", asOf: seq - 1 }));
  }
}
