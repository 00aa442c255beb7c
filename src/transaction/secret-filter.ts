import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import { type AnswerLimits, failure, shapeAnswer } from "./answer.ts";
import type { Content } from "./identity.ts";
import { restoreResult, type Sealed } from "./recorded.ts";
import type { SecretMemory } from "./secret-memory.ts";
import type { Secrets } from "./secrets.ts";
import type { Answer, Outcome, Transaction, Variables } from "./types.ts";
import { withoutForbidden } from "./variables.ts";

export type FilterSettings = AnswerLimits & Pick<Settings, "secret_in_result">;

/** A transaction's variables and secrets, without those that the server may not set. */
export interface FilteredEnvironment extends Pick<Transaction, "envVars" | "secrets"> {
  readonly delivered: Pick<Transaction, "envVars" | "secrets">;
  /** Roughly the memory that it holds. */
  readonly bytes: number;
}

const MOST_WARNED_NAMES = 100;
const LONGEST_CAUSE = 500;

const wasApplied = (reason: string) =>
  `this transaction was applied and is not run again, but its answer cannot be sent again: ${reason}`;

/** Drops variables on their way to the contract, and keeps secrets from reaching Prime or the disk. */
export class SecretFilter {
  readonly #warned = new Set<string>();
  #lastEnvironment: FilteredEnvironment | undefined;
  #lastSealed: { envVars: Variables; secrets: Secrets; json: string } | undefined;

  constructor(
    private readonly memory: SecretMemory,
    private readonly emit: Emit,
  ) {}

  environmentOf({ envVars, secrets }: Transaction): FilteredEnvironment {
    this.memory.learn(secrets);
    if (this.#lastEnvironment?.delivered.envVars !== envVars || this.#lastEnvironment.delivered.secrets !== secrets) {
      this.#lastEnvironment = {
        envVars: withoutForbidden(envVars, this.#warn),
        secrets: withoutForbidden(secrets, this.#warn),
        delivered: { envVars, secrets },
        bytes: JSON.stringify([envVars, secrets]).length,
      };
    }
    return this.#lastEnvironment;
  }

  /** The answer for Prime, and what the journal may keep of the job. */
  finish(
    job: { transaction: Transaction; content: Content; environment: FilteredEnvironment },
    outcome: Outcome,
    settings: FilterSettings,
  ): { answer: Answer; sealed: Sealed & { envVarsJson: string } } {
    const { transactionId, transactionJson, envVars } = job.transaction;
    // Its own secrets may have been forgotten while it waited behind transactions that brought others.
    this.memory.learn(job.environment.delivered.secrets);
    const secrets = this.memory.all;
    const answer = this.#answerFor(transactionId, outcome, settings);
    const [sealedJson, sealedResult] = [secrets.seal(transactionJson), secrets.seal(answer.resultJson, transactionId)];
    const sealed = {
      transactionJson: sealedJson,
      identity: sealedJson === transactionJson ? undefined : job.content.identity,
      envVarsJson: this.#sealVariables(envVars, secrets),
      answer: sealedResult === answer.resultJson ? answer : { ...answer, resultJson: sealedResult },
    };
    return { answer, sealed };
  }

  /** The error of an attempt that is not the job's last, cut short and masked. */
  causeOf(environment: FilteredEnvironment, error: string): string {
    this.memory.learn(environment.delivered.secrets);
    const secrets = this.memory.all;
    const cause =
      error.length > LONGEST_CAUSE ? `${secrets.maskCut(error.slice(0, LONGEST_CAUSE))}…` : secrets.mask(error);
    return cause.toWellFormed();
  }

  /** A recorded answer, put through the same checks as a new one. If a success fails them, the error says that it was one. */
  answerAgain(record: Sealed, delivered: Content, settings: FilterSettings): Answer {
    const { transactionId, logs, error } = record.answer;
    const restored = restoreResult(record, delivered, this.memory.all);
    const outcome =
      typeof restored === "string"
        ? { ...record.answer, resultJson: restored }
        : failure(
            error || `the result held the value of ${restored.missing}, and the value that it had then is not known`,
            logs,
          );
    const answer = this.#answerFor(transactionId, outcome, settings);
    return error || !answer.error
      ? answer
      : this.#answerFor(transactionId, failure(wasApplied(answer.error), logs), settings);
  }

  /** For a transaction that touched state, and of whose record only the outcome is left. */
  answerForPruned(transactionId: string, succeeded: boolean, settings: FilterSettings): Answer {
    const reason = "its record was pruned (journal_max_mb)";
    const error = succeeded
      ? wasApplied(reason)
      : `this transaction failed, wrote nothing, and is not run again; ${reason}`;
    return this.#answerFor(transactionId, failure(error), settings);
  }

  #answerFor(transactionId: string, outcome: Outcome, settings: FilterSettings): Answer {
    const secrets = this.memory.all;
    const name = secrets.foundIn(outcome.resultJson);
    if (name === undefined) return shapeAnswer(transactionId, outcome, settings, secrets);
    const block = settings.secret_in_result === "block";
    const message = `the result holds the value of ${name}, which would be on chain for good`;
    if (!block)
      this.emit({ type: "warning", transactionId, message: `${message}; secret_in_result: block stops this` });
    const allowed = block ? failure(`${message}; blocked by secret_in_result`, outcome.logs) : outcome;
    return shapeAnswer(transactionId, allowed, settings, secrets);
  }

  #sealVariables(envVars: Variables, secrets: Secrets): string {
    if (this.#lastSealed?.envVars !== envVars || this.#lastSealed.secrets !== secrets) {
      const sealed = Object.entries(envVars).map(([name, value]) => [name, secrets.seal(value)]);
      this.#lastSealed = { envVars, secrets, json: JSON.stringify(Object.fromEntries(sealed.sort())) };
    }
    return this.#lastSealed.json;
  }

  #warn = (name: string): void => {
    if (this.#warned.has(name) || this.#warned.size >= MOST_WARNED_NAMES) return;
    this.#warned.add(name);
    const message = `dropped the variable ${JSON.stringify(name.slice(0, 80))}: the server may not steer a loader or shell`;
    this.emit({ type: "warning", message });
  };
}
