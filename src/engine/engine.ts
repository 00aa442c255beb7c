import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import { isSameTransaction } from "../transaction/identity.ts";
import { Screen, type ScreenSettings, type Surroundings } from "../transaction/secret-filter.ts";
import type { SecretMemory } from "../transaction/secrets.ts";
import type { Answer, Intake, Journal, Outcome, Runner, Transaction } from "../transaction/types.ts";
import { orderKey } from "./lanes.ts";
import { Outbox } from "./outbox.ts";
import { Recorder } from "./recorder.ts";
import { Scheduler, type Task } from "./scheduler.ts";
import { Turns } from "./turns.ts";

/** Reading pauses at this many unanswered transactions (or twice num_workers), or at this many bytes of them. */
const READ_AHEAD_COUNT = 1024;
const READ_AHEAD_BYTES = 32 * 1024 * 1024;
/** Nothing more is read or started while this many bytes of answers wait for the journal or the stream. */
const UNSENT_BYTES = 16 * 1024 * 1024;

export type EngineSettings = ScreenSettings & Pick<Settings, "num_workers" | "order_by" | "max_transaction_bytes">;

export interface EngineOptions {
  readonly settings: EngineSettings;
  readonly runner: Runner;
  readonly journal: Journal;
  readonly secrets: SecretMemory;
  readonly clock: Clock;
  readonly emit: Emit;
  /** The journal is beyond use. Going on would break the promise not to run anything twice. */
  onFatal(error: unknown): void;
}

/** One transaction, from its first delivery until its run is durable. It outlives streams. */
interface Work extends Task {
  readonly surroundings: Surroundings;
  readonly weight: number;
  /** Its deliveries on the current stream. */
  owed: number;
  startedAt: number | undefined;
}

interface Stream {
  readonly outbox: Outbox;
  owed: number;
  finishing: boolean;
}

/** Decides what runs when, and that it runs once. */
export class Engine {
  readonly #turns = new Turns(() => this.#act());
  readonly #screen: Screen;
  readonly #scheduler: Scheduler<Work>;
  readonly #recorder: Recorder<{ work: Work; answer: Answer }>;
  /** By id. Transactions that differ may share one. */
  readonly #works = new Map<string, Work[]>();
  readonly #load = { count: 0, weight: 0, running: 0, arrivals: 0 };
  #settings: EngineSettings;
  #stream: Stream | undefined;
  #paused = false;
  #warnedOfMissingKey = false;

  constructor(private readonly options: EngineOptions) {
    this.#settings = options.settings;
    this.#screen = new Screen(options.secrets, options.emit);
    this.#scheduler = new Scheduler(options.runner, {
      onOutcome: (work, outcome) => this.#record(work, outcome),
      onReturn: (work) => this.#takeBack(work),
      onChange: this.#turns.request,
    });
    this.#recorder = new Recorder({
      ...options,
      onDurable: ({ work, answer }) => this.#close(work, answer),
      onRetry: this.#turns.request,
    });
  }

  /** Begins a stream. The one before it must have been abandoned. */
  open(): Intake {
    const stream: Stream = { outbox: new Outbox(this.#turns.request), owed: 0, finishing: false };
    this.#stream = stream;
    const mayRead = () => this.#stream !== stream || stream.finishing || this.#hasRoom(stream);
    return {
      answers: stream.outbox,
      get busy() {
        return stream.owed > 0;
      },
      accept: (transaction) => {
        if (this.#stream === stream && !stream.finishing) this.#accept(transaction, stream);
      },
      whenRoom: () => (mayRead() ? undefined : this.#turns.until(mayRead)),
      finish: () => {
        stream.finishing = true;
        if (this.#stream === stream) this.#dropUnstarted();
      },
      abandon: () => {
        if (this.#stream !== stream) return;
        this.#stream = undefined;
        stream.outbox.discard();
        for (const works of this.#works.values()) for (const work of works) work.owed = 0;
        this.#dropUnstarted();
      },
    };
  }

  /** Lets what is running finish on the old runner, and goes on with the new one. */
  async replace(runner: Runner, settings: EngineSettings): Promise<void> {
    this.#paused = true;
    await this.#turns.until(() => this.#scheduler.sent === 0);
    const old = this.#scheduler.runner;
    [this.#scheduler.runner, this.#settings, this.#paused] = [runner, settings, false];
    this.#turns.request();
    if (old !== runner) await old.close();
  }

  /** Resolves once nothing runs and every result is durable. */
  whenIdle(): Promise<void> {
    return this.#turns.until(() => this.#load.count === 0);
  }

  async close(): Promise<void> {
    this.#paused = true;
    this.#recorder.commit();
    this.#recorder.stop();
    await this.#scheduler.runner.close();
  }

  #accept(delivered: Transaction, stream: Stream): void {
    const { transactionId, transactionJson } = delivered;
    const surroundings = this.#screen.inward(delivered);
    this.#turns.request();

    const namesakes = this.#works.get(transactionId);
    const running = namesakes?.find((work) => isSameTransaction(work.transaction.transactionJson, transactionJson));
    if (running) {
      running.owed++;
      stream.owed++;
      this.options.emit({ type: "transaction.repeated", transactionId, answeredBy: "running" });
      return;
    }

    let earlier: ReturnType<Journal["successes"]>;
    try {
      earlier = this.options.journal.successes(transactionId);
    } catch (error) {
      this.options.onFatal(error);
      return;
    }
    const { guarded } = surroundings;
    const answer = earlier.find((run) => isSameTransaction(run.transactionJson, guarded.seal(transactionJson)))?.answer;
    if (answer) {
      stream.outbox.push({ ...answer, resultJson: guarded.unseal(answer.resultJson) });
      this.options.emit({ type: "transaction.repeated", transactionId, answeredBy: "journal" });
      return;
    }
    if (namesakes || earlier.length > 0) {
      const message = "this id came before with other content, so it is run as a new transaction";
      this.options.emit({ type: "warning", transactionId, message });
    }
    this.#admit(delivered, surroundings, stream);
  }

  #admit({ transactionId, transactionJson }: Transaction, surroundings: Surroundings, stream: Stream): void {
    const bytes = Buffer.byteLength(transactionJson);
    const limit = this.#settings.max_transaction_bytes;
    const fits = bytes <= limit;
    const { envVars, secrets } = surroundings;
    const work: Work = {
      // What is refused for its size is not kept either.
      transaction: { transactionId, transactionJson: fits ? transactionJson : "", envVars, secrets },
      surroundings,
      arrival: this.#load.arrivals++,
      key: fits ? this.#keyOf(transactionId, transactionJson) : undefined,
      weight: (fits ? bytes : 0) + surroundings.envVarsJson.length,
      state: fits ? "waiting" : "sent",
      owed: 1,
      startedAt: undefined,
      onStart: () => {
        if (work.startedAt === undefined) this.#load.running++;
        work.startedAt = this.options.clock.now();
        this.#turns.request();
      },
    };
    this.#works.set(transactionId, [...(this.#works.get(transactionId) ?? []), work]);
    this.#load.count++;
    this.#load.weight += work.weight;
    stream.owed++;
    if (fits) this.#scheduler.add(work);
    else this.#record(work, failure(`the transaction is ${bytes} bytes, over max_transaction_bytes (${limit})`));
  }

  #keyOf(transactionId: string, transactionJson: string): string | undefined {
    const path = this.#settings.order_by;
    if (!path) return undefined;
    const key = orderKey(transactionJson, path);
    if (key === undefined && !this.#warnedOfMissingKey) {
      this.#warnedOfMissingKey = true;
      const message = `order_by: no value at ${path}; such transactions run in no particular order (said once)`;
      this.options.emit({ type: "warning", transactionId, message });
    }
    return key;
  }

  #record(work: Work, outcome: Outcome): void {
    const { transactionId, transactionJson } = work.transaction;
    const { guarded, envVarsJson } = work.surroundings;
    const durationMs = this.#stopClock(work);
    const answer = this.#screen.outward(transactionId, outcome, guarded, this.#settings);
    const stored = { ...answer, resultJson: guarded.seal(answer.resultJson) };
    this.#recorder.add(
      {
        transactionJson: guarded.seal(transactionJson),
        envVarsJson,
        answer: stored,
        finishedAt: Date.now(),
        durationMs,
      },
      { work, answer },
    );
    this.options.emit({ type: "transaction.finished", transactionId, durationMs, error: answer.error });
  }

  #stopClock(work: Work): number {
    const { startedAt } = work;
    if (startedAt === undefined) return 0;
    work.startedAt = undefined;
    this.#load.running--;
    return this.options.clock.now() - startedAt;
  }

  #takeBack(work: Work): boolean {
    this.#stopClock(work);
    const wanted = work.owed > 0 && !this.#stream?.finishing;
    if (!wanted) this.#close(work);
    return wanted;
  }

  #dropUnstarted(): void {
    for (const work of [...this.#works.values()].flat()) if (work.state !== "sent") this.#close(work);
    this.#scheduler.recall();
    this.#turns.request();
  }

  /** Forgets the work. Without an answer, it is left to Prime's re-delivery. */
  #close(work: Work, answer?: Answer): void {
    const { transactionId } = work.transaction;
    const namesakes = this.#works.get(transactionId) ?? [];
    if (namesakes.length === 1) this.#works.delete(transactionId);
    else namesakes.splice(namesakes.indexOf(work), 1);
    this.#load.count--;
    this.#load.weight -= work.weight;
    this.#scheduler.release(work);
    if (!this.#stream) return;
    this.#stream.owed -= work.owed;
    for (let left = work.owed; answer && left > 0; left--) this.#stream.outbox.push(answer);
  }

  #isClogged(): boolean {
    return this.#recorder.stalled || this.#recorder.weight + (this.#stream?.outbox.weight ?? 0) > UNSENT_BYTES;
  }

  #hasRoom(stream: Stream): boolean {
    const most = Math.max(READ_AHEAD_COUNT, 2 * this.#settings.num_workers);
    return stream.owed + stream.outbox.length < most && this.#load.weight < READ_AHEAD_BYTES && !this.#isClogged();
  }

  #act(): void {
    this.#recorder.commit();
    this.#scheduler.dispatch(this.#paused || this.#isClogged());
    if (this.#stream?.finishing && this.#stream.owed === 0) this.#stream.outbox.end();
    const { count, running } = this.#load;
    this.options.emit({ type: "load", running, queued: count - running });
  }
}
