import { AsyncLocalStorage } from "node:async_hooks";
import { decodeValue, encodeValue } from "../../transaction/state-value.ts";
import { insideStep, STEPS_OVER, stepNameFault } from "../../transaction/steps.ts";
import type { StepCall } from "../messages.ts";
import { type FromHost, fieldsOf, type ReplyFields, valueIn } from "../protocol.ts";
import type { Calls } from "./calls.ts";
import { messageOf } from "./errors.ts";

interface Action {
  readonly owner: AttemptSteps;
  readonly name: string;
  isRunning: boolean;
}

const currentAction = new AsyncLocalStorage<Action>();

export interface AttemptStepsOptions {
  readonly id: number;
  readonly calls: Calls;
  send(message: FromHost): void;
  /** The agent may now fail the attempt, whatever it returns. */
  onRefused(): void;
}

/** One attempt's steps. */
export class AttemptSteps {
  /** Those that have begun, and are neither stored nor failed. These never reject. */
  readonly open = new Set<Promise<void>>();
  isClosed = false;

  constructor(private readonly options: AttemptStepsOptions) {}

  /** A connection that an action has opened keeps its context, so only an action that is still running counts. */
  refuseInsideAction(what: "state" | "step"): void {
    const action = currentAction.getStore();
    if (action?.owner === this && action.isRunning) throw new Error(insideStep(what, action.name));
  }

  async run(name: string, action: (idempotencyKey: string) => unknown): Promise<unknown> {
    if (this.isClosed) throw new Error(STEPS_OVER);
    this.refuseInsideAction("step");
    const fault =
      stepNameFault(name) ?? (typeof action === "function" ? undefined : "the action of a step must be a function");
    if (fault) throw new TypeError(fault);

    let close = () => {};
    const open = new Promise<void>((resolve) => {
      close = resolve;
    });
    this.open.add(open);
    try {
      const begun = await this.#call({ op: "begin", name });
      const stored = valueIn(begun.idempotency_key ? await this.#act(name, action, begun.idempotency_key) : begun);
      return stored === undefined ? undefined : decodeValue(stored);
    } finally {
      this.open.delete(open);
      close();
    }
  }

  async #act(name: string, action: (idempotencyKey: string) => unknown, key: string): Promise<ReplyFields> {
    const running: Action = { owner: this, name, isRunning: true };
    let value: unknown;
    try {
      value = await currentAction.run(running, action, key);
    } catch (error) {
      this.#call({ op: "fail", name, error: messageOf(error).slice(0, 1000) }).catch(() => {});
      throw error;
    } finally {
      running.isRunning = false;
    }
    return await this.#call(endOf(name, value));
  }

  #call(fields: StepCall): Promise<ReplyFields> {
    const { id, calls, send, onRefused } = this.options;
    const { number, promise } = calls.open((reply) => reply, onRefused);
    send({ type: "step", id, call: number, ...fields });
    return promise;
  }
}

function endOf(name: string, value: unknown): StepCall {
  try {
    return { op: "store", name, ...fieldsOf(value === undefined ? undefined : encodeValue(value)) };
  } catch (error) {
    return { op: "lose", name, error: messageOf(error) };
  }
}
