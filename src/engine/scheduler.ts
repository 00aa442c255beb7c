import type { Job, Outcome, Runner } from "../transaction/types.ts";
import { Lanes } from "./lanes.ts";

export interface Task extends Job {
  /** Its place in the order of arrival. */
  readonly arrival: number;
  /** Tasks with equal keys run one at a time. */
  readonly key: string | undefined;
  state: "waiting" | "ready" | "sent" | "done";
}

export interface SchedulerOptions<T extends Task> {
  onOutcome(task: T, outcome: Outcome): void;
  /** The runner handed the task back. True queues it again; after false, the caller must `release` it. */
  onReturn(task: T): boolean;
  /** It is worth calling `dispatch` again. */
  onChange(): void;
}

/** Hands tasks to the runner in order of arrival, one at a time for each key, and can take back the unstarted ones. */
export class Scheduler<T extends Task> {
  /** Tasks that the runner holds. */
  sent = 0;
  readonly #lanes = new Lanes<T>();
  #ready: T[] = [];
  #recalls = 0;
  #held = false;

  constructor(
    public runner: Runner,
    private readonly options: SchedulerOptions<T>,
  ) {}

  add(task: T): void {
    if (task.key === undefined || this.#lanes.enter(task.key, task)) this.#makeReady(task);
  }

  /** The task is over for good, so the next one with its key may run. */
  release(task: T): void {
    task.state = "done";
    const next = task.key === undefined ? undefined : this.#lanes.leave(task.key, task);
    if (next?.state === "waiting") this.#makeReady(next);
  }

  /** Sends all that is ready or, under `hold`, keeps anything more from starting. */
  dispatch(hold: boolean): void {
    if (hold && !this.#held) this.recall();
    this.#held = hold;
    // During a recall, earlier tasks may be on their way back, and must not be overtaken.
    if (hold || this.#recalls > 0 || this.#ready.length === 0) return;
    const ready = this.#ready.sort((a, b) => a.arrival - b.arrival);
    this.#ready = [];
    for (const task of ready) if (task.state === "ready") this.#send(task);
  }

  async recall(): Promise<void> {
    this.#ready = this.#ready.filter((task) => task.state === "ready");
    if (this.sent === 0) return;
    this.#recalls++;
    await this.runner.recall();
    this.#recalls--;
    this.options.onChange();
  }

  #makeReady(task: T): void {
    task.state = "ready";
    this.#ready.push(task);
  }

  async #send(task: T): Promise<void> {
    task.state = "sent";
    this.sent++;
    const outcome = await this.runner.run(task);
    this.sent--;
    if (outcome) this.options.onOutcome(task, outcome);
    else if (this.options.onReturn(task)) this.#makeReady(task);
    this.options.onChange();
  }
}
