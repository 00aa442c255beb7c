import type { Caller } from "../../engine/types.ts";
import type { Clock } from "../../runtime/clock.ts";
import {
  queuedSizeOf,
  STATE_LIMITS,
  type StateReply,
  type StateRequest,
  TOO_MANY_QUEUED,
  TRANSACTION_OVER,
} from "../../transaction/state.ts";
import type { StepReply, StepRequest } from "../../transaction/steps.ts";
import { decodeStateReply, decodeStepReply } from "../call-messages.ts";
import type { Claim } from "../messages.ts";
import type { AgentClient } from "./agent-client.ts";
import { exchange } from "./exchange.ts";

const ABANDON = { abandon: true };

export interface RemoteCallsOptions {
  readonly agent: AgentClient;
  readonly subject: string;
  readonly clock: Clock;
  readonly claim: Claim;
  /** It has begun to wait for state: for its turn, or for the agent. */
  onWaitForState(): void;
}

/** A worker's side of one attempt's calls. Those for state go in order, and those for steps side by side. */
export class RemoteCalls {
  waitsForState = false;
  /** The agent has voided the attempt. */
  isAbandoned = false;
  /** Why a write was refused after the attempt had ended. */
  lateRefusal: string | undefined;
  readonly #sent = { state: 0, step: 0 };
  #queuedBytes = 0;
  #lastStateCall: Promise<void> = Promise.resolve();
  readonly #stepCalls = new Set<Promise<void>>();
  #phase: "running" | "succeeded" | "failed" = "running";

  constructor(private readonly options: RemoteCallsOptions) {}

  get usedState(): boolean {
    return this.#sent.state > 0;
  }

  useState(request: StateRequest, caller: Caller | undefined): void {
    const bytes = queuedSizeOf(request);
    if (this.#queuedBytes + bytes > STATE_LIMITS.queuedBytes) return caller?.onReply({ error: TOO_MANY_QUEUED });
    this.#queuedBytes += bytes;
    this.#lastStateCall = this.#lastStateCall.then(async () => {
      const reply = await this.#sendForState(request, caller);
      this.#queuedBytes -= bytes;
      this.waitsForState = false;
      this.isAbandoned ||= reply.abandon === true;
      if (this.#phase === "succeeded" && request.op !== "list") this.lateRefusal ??= reply.error;
      caller?.onReply(reply);
    });
  }

  useStep(request: StepRequest, caller: Caller<StepReply>): void {
    const call = exchange<StepReply>(request, {
      ...this.options,
      head: { ...this.options.claim, of: "step", number: this.#sent.step++ },
      // The action of a step that is being stored has had its effect, whatever has become of the attempt.
      interruption: () => (this.isAbandoned && request.op === "find" ? ABANDON : undefined),
      decodeReply: decodeStepReply,
      pauseTimeout: () => caller.onWait(),
    }).then((reply) => {
      this.#stepCalls.delete(call);
      this.isAbandoned ||= reply.abandon === true;
      caller.onReply(reply);
    });
    this.#stepCalls.add(call);
  }

  /** The contract's code has stopped. This resolves once the agent has its steps and, after a success, its writes. */
  async end(succeeded: boolean): Promise<void> {
    this.#phase = succeeded ? "succeeded" : "failed";
    await Promise.all([this.#lastStateCall, ...this.#stepCalls]);
  }

  async #sendForState(request: StateRequest, caller: Caller | undefined): Promise<StateReply> {
    const interruption = () => {
      if (this.isAbandoned) return ABANDON;
      return this.#phase === "failed" ? { error: TRANSACTION_OVER } : undefined;
    };
    return (
      interruption() ??
      (await exchange<StateReply>(request, {
        ...this.options,
        head: { ...this.options.claim, of: "state", number: this.#sent.state++ },
        interruption,
        decodeReply: decodeStateReply,
        pauseTimeout: () => caller?.onWait(),
        onBlocked: () => {
          if (this.waitsForState) return;
          this.waitsForState = true;
          this.options.onWaitForState();
        },
      }))
    );
  }
}
