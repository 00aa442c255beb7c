import type { Attempt, Caller } from "../engine/types.ts";
import type { StepCall } from "../host/messages.ts";
import type { Clock } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { checkedValue } from "../transaction/state.ts";
import { STEP_LIMITS, type StepReply, type StepRequest, TOO_MANY_STEPS } from "../transaction/steps.ts";

/** Takes one attempt's calls for steps, from a host or a script, and sees to it that each name is used once. */
export class StepCalls {
  readonly #used = new Set<string>();
  /** When each action that is running began. */
  readonly #begunAt = new Map<string, number>();

  constructor(
    private readonly attempt: Attempt,
    private readonly clock: Clock,
  ) {}

  onCall(call: StepCall, caller: Caller<StepReply>): void {
    const { op, name } = call;
    if (op === "begin") return this.#begin(name, caller);
    if (op !== "store" && op !== "lose" && op !== "fail")
      return caller.onReply({ error: "op must be begin, store, lose or fail" });
    const begunAt = this.#begunAt.get(name);
    if (begunAt === undefined)
      return caller.onReply({ error: `the action of the step ${JSON.stringify(name)} is not running` });
    this.#begunAt.delete(name);
    if (op === "fail") this.#used.delete(name);
    this.attempt.useStep(endOf(call, this.clock.now() - begunAt), caller);
  }

  #begin(name: string, caller: Caller<StepReply>): void {
    if (this.#used.has(name)) return caller.onReply({ error: usedTwice(name) });
    if (this.#used.size >= STEP_LIMITS.count) return caller.onReply({ error: TOO_MANY_STEPS });
    this.#used.add(name);
    const onReply = (reply: StepReply) => {
      if (reply.idempotencyKey) this.#begunAt.set(name, this.clock.now());
      if (reply.error) this.#used.delete(name);
      caller.onReply(reply);
    };
    this.attempt.useStep({ op: "find", name }, { onWait: caller.onWait, onReply });
  }
}

function endOf({ op, name, value_json, types_json, error }: StepCall, durationMs: number): StepRequest {
  if (op === "fail") return { op, name, reason: error?.slice(0, 1000) };
  if (op === "lose") return { op, name, reason: error?.slice(0, 1000) || "the host gave no reason" };
  try {
    return {
      op: "store",
      name,
      value: typeof value_json === "string" ? checkedValue(value_json, types_json) : undefined,
      durationMs,
    };
  } catch (fault) {
    return { op: "lose", name, reason: reasonOf(fault) };
  }
}

function usedTwice(name: string): string {
  const [quoted, example] = [name, `${name}/2`].map((text) => JSON.stringify(text));
  return `the step ${quoted} is used twice in one attempt; give each its own name, such as ${example}`;
}
