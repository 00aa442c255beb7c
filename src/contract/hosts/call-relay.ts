import type { FromHost, Reply } from "../../host/protocol.ts";
import type { Clock } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import {
  checkedValue,
  partsOf,
  type StateReply,
  type StateRequest,
  TRANSACTION_OVER,
} from "../../transaction/state.ts";
import { STEPS_OVER, type StepReply } from "../../transaction/steps.ts";
import type { Deadlines } from "../deadlines.ts";
import { fieldsOfReply, requestOf } from "../state-calls.ts";
import { StepCalls } from "../step-calls.ts";
import type { RunningAttempt } from "./reports.ts";

export interface CallRelayOptions {
  readonly deadlines: Deadlines<RunningAttempt>;
  readonly clock: Clock;
  send(reply: Reply): void;
  onAbandon(running: RunningAttempt): void;
}

/** Passes one host's calls for state and steps to the engine, and the replies back. */
export class CallRelay {
  hasUsedState = false;

  constructor(private readonly options: CallRelayOptions) {}

  onStateCall(running: RunningAttempt | undefined, message: FromHost & { type: "state" }): void {
    const { deadlines, send, onAbandon } = this.options;
    const { id, call } = message;
    const reply = (given: StateReply) => send({ type: "reply", id, call, ...fieldsOfReply(given) });
    this.hasUsedState = true;
    if (!running || running.failure) return reply({ error: TRANSACTION_OVER });
    let request: StateRequest;
    try {
      request = requestOf(message);
    } catch (error) {
      return reply({ error: reasonOf(error) });
    }
    running.attempt.useState(
      request,
      deadlines.callerFor(running, (given) => (given.abandon ? onAbandon(running) : reply(given))),
    );
  }

  onStepCall(running: RunningAttempt | undefined, message: FromHost & { type: "step" }): void {
    const { deadlines, clock, send, onAbandon } = this.options;
    const { id, call } = message;
    const reply = (given: StepReply) => send({ type: "reply", id, call, ...fieldsOfReply(given) });
    if (!running || running.failure) return reply({ error: STEPS_OVER });
    running.steps ??= new StepCalls(running.attempt, clock);
    const onReply = (given: StepReply) => (given.abandon ? onAbandon(running) : reply(given));
    running.steps.onCall(message, deadlines.callerFor(running, onReply));
  }

  /** What the host has served by itself. Throws if a value is not one that could be stored. */
  onCachedCalls(running: RunningAttempt, { read, written }: FromHost & { type: "cached_state" }): void {
    const { attempt } = running;
    const caller = { onWait() {}, onReply: ({ abandon }: StateReply) => abandon && this.options.onAbandon(running) };
    for (let at = 0; at < read.length; at += 2) {
      attempt.useState({ op: "assume", key: read[at] as string, value: read[at + 1] ?? undefined }, caller);
    }
    for (let at = 0; at < written.length; at += 2) {
      const [key, value] = [written[at] as string, written[at + 1]];
      if (typeof value !== "string") attempt.useState({ op: "delete", key });
      else {
        const { json, types } = partsOf(value);
        attempt.useState({ op: "set", key, value: checkedValue(json, types) });
      }
    }
  }
}
