import type { Emit } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type Beat, otherProtocol } from "../messages.ts";
import { BEAT_MS, SETTLE_MS, WORKER_SILENCE_MS } from "../timing.ts";

/** Workers that come back together are heard up to a beat apart. */
const WITNESS_MS = 1.5 * BEAT_MS;
const REPEAT_MISMATCH_MS = 60_000;

export const NO_WORKER = "no worker is connected; start one with `agent worker`";

/** Which workers the agent hears, and whether their silence would mean anything. */
export class Roster {
  /** Those heard in the last few seconds. */
  readonly #workers = new Map<string, Pick<Beat, "fault" | "maxPayload"> & { readonly heardAt: number }>();
  /** Since when NATS has worked for the agent, and since when some worker has been heard, without a break. */
  #listeningSince = Number.POSITIVE_INFINITY;
  #hearingSince = Number.POSITIVE_INFINITY;
  #lastBeatAt = Number.NEGATIVE_INFINITY;
  #mismatch: { readonly message: string; heardAt: number; readonly loggedAt: number } | undefined;

  constructor(private readonly options: { readonly clock: Clock; readonly emit: Emit }) {}

  /** Why no worker takes work. */
  get fault(): string | undefined {
    const faults = [...this.#workers.values()].map(({ fault }) => fault);
    if (faults.includes(undefined)) return undefined;
    if (faults[0]) return `no worker can take work: ${faults[0]}`;
    return this.#mismatch && this.#msSince(this.#mismatch.heardAt) < SETTLE_MS ? this.#mismatch.message : NO_WORKER;
  }

  get maxPayload(): number {
    return Math.min(...[...this.#workers.values()].map(({ maxPayload }) => maxPayload));
  }

  /** Whether workers are heard. If none is, the fault may as well lie between us and them. */
  get hasWitness(): boolean {
    return this.#lastBeatAt - this.#hearingSince >= WITNESS_MS && this.#msSince(this.#lastBeatAt) < WITNESS_MS;
  }

  /** Whether every living worker has had the time to say what it holds. */
  get hasHeardAll(): boolean {
    return this.#msSince(this.#listeningSince) >= SETTLE_MS && this.hasWitness;
  }

  /** Only the time in which the agent could have heard counts. */
  isSilentSince(heardAt: number): boolean {
    return this.#msSince(Math.max(heardAt, this.#listeningSince)) >= WORKER_SILENCE_MS;
  }

  setListening(isListening: boolean): void {
    const since = Math.min(this.#listeningSince, this.options.clock.now());
    this.#listeningSince = isListening ? since : Number.POSITIVE_INFINITY;
  }

  onBeat({ worker, phase, fault, maxPayload }: Beat): void {
    if (phase === "stopped") return;
    const now = this.options.clock.now();
    if (now - this.#lastBeatAt > 2.5 * BEAT_MS) this.#hearingSince = now;
    this.#lastBeatAt = now;
    this.#workers.set(worker, { fault, maxPayload, heardAt: now });
  }

  onOtherProtocol(protocol: number): void {
    const now = this.options.clock.now();
    if (this.#mismatch && now - this.#mismatch.loggedAt < REPEAT_MISMATCH_MS) this.#mismatch.heardAt = now;
    else {
      this.#mismatch = { message: otherProtocol("a worker", protocol), heardAt: now, loggedAt: now };
      this.options.emit({ type: "error", message: this.#mismatch.message });
    }
  }

  forgetSilent(): void {
    for (const [worker, { heardAt }] of this.#workers) {
      if (this.#msSince(heardAt) > SETTLE_MS) this.#workers.delete(worker);
    }
  }

  #msSince(time: number): number {
    return this.options.clock.now() - time;
  }
}
