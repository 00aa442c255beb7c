import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import { type AnswerLimits, failure, shapeAnswer } from "./answer.ts";
import type { SecretMemory, Secrets } from "./secrets.ts";
import type { Answer, Outcome, Transaction, Variables } from "./types.ts";
import { withoutForbidden } from "./variables.ts";

export type FilterSettings = AnswerLimits & Pick<Settings, "secret_in_result">;

/** A transaction's variables and secrets, made safe to hand on. */
export interface FilteredEnvironment {
  readonly envVars: Variables;
  readonly secrets: Variables;
  /** The variables as the journal stores them. */
  readonly envVarsJson: string;
  /** What this transaction must not leak. */
  readonly guarded: Secrets;
}

const MOST_WARNED_NAMES = 100;

/** Stands between the server and the contract: drops variables on the way in, and keeps secrets from getting out. */
export class SecretFilter {
  readonly #warned = new Set<string>();
  #last: { given: Pick<Transaction, "envVars" | "secrets">; environment: FilteredEnvironment } | undefined;

  constructor(
    private readonly memory: SecretMemory,
    private readonly emit: Emit,
  ) {}

  environmentOf({ envVars, secrets }: Transaction): FilteredEnvironment {
    if (this.#last?.given.envVars !== envVars || this.#last.given.secrets !== secrets) {
      const guarded = this.memory.learn(secrets);
      const allowed = withoutForbidden(envVars, this.#warn);
      const sealed = Object.entries(allowed).map(([name, value]) => [name, guarded.seal(value)]);
      const envVarsJson = JSON.stringify(Object.fromEntries(sealed.sort()));
      const environment = { envVars: allowed, secrets: withoutForbidden(secrets, this.#warn), envVarsJson, guarded };
      this.#last = { given: { envVars, secrets }, environment };
    }
    return this.#last.environment;
  }

  answerFor(transactionId: string, outcome: Outcome, guarded: Secrets, settings: FilterSettings): Answer {
    const name = guarded.foundIn(outcome.resultJson);
    if (name === undefined) return shapeAnswer(transactionId, outcome, settings, this.memory.all);
    const block = settings.secret_in_result === "block";
    const message = `the result holds the value of ${name}, which would be on chain for good`;
    if (!block)
      this.emit({ type: "warning", transactionId, message: `${message}; secret_in_result: block stops this` });
    const allowed = block ? failure(`${message}; blocked by secret_in_result`, outcome.logs) : outcome;
    return shapeAnswer(transactionId, allowed, settings, this.memory.all);
  }

  #warn = (name: string): void => {
    if (this.#warned.has(name) || this.#warned.size >= MOST_WARNED_NAMES) return;
    this.#warned.add(name);
    const message = `dropped the variable ${JSON.stringify(name.slice(0, 80))}: the server may not steer a loader or shell`;
    this.emit({ type: "warning", message });
  };
}
