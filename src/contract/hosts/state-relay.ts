import type { FromHost, Reply } from "../../host/protocol.ts";
import { reasonOf } from "../../runtime/errors.ts";
import {
  checkedValue,
  partsOf,
  type StateReply,
  type StateRequest,
  TRANSACTION_OVER,
} from "../../transaction/state.ts";
import type { Deadlines } from "../deadlines.ts";
import { fieldsOfReply, requestOf } from "../state-calls.ts";
import type { RunningAttempt } from "./reports.ts";

export interface StateRelayOptions {
  readonly deadlines: Deadlines<RunningAttempt>;
  send(reply: Reply): void;
  onAbandon(running: RunningAttempt): void;
}

/** Passes one host's calls for state to the engine, and the replies back. */
export class StateRelay {
  isUsed = false;

  constructor(private readonly options: StateRelayOptions) {}

  onCall(running: RunningAttempt | undefined, message: FromHost & { type: "state" }): void {
    const { deadlines, send, onAbandon } = this.options;
    const { id, call } = message;
    const reply = (given: StateReply) => send({ type: "reply", id, call, ...fieldsOfReply(given) });
    this.isUsed = true;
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
