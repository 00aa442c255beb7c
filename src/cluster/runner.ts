import type { NatsConnection } from "@nats-io/transport-node";
import type { Attempt, Runner } from "../engine/types.ts";
import { every } from "../runtime/clock.ts";
import type { Transaction } from "../transaction/types.ts";
import { openInbox, tryAgentPermissions } from "./agent/inbox.ts";
import { Notices } from "./agent/notices.ts";
import { RemoteAttempts } from "./agent/remote-attempts.ts";
import { Roster } from "./agent/roster.ts";
import { Transfers } from "./agent/transfers.ts";
import { type Beat, type BeatReply, entriesPerBeat, jobIdOf, PROTOCOL } from "./messages.ts";
import { type ClusterOptions, Queue } from "./queue.ts";
import { AGENT_MOVE_ON_MS, BEAT_MS, SETTLE_MS } from "./timing.ts";

/** Hands attempts to workers over NATS. */
export class ClusterRunner implements Runner {
  readonly takesWorkAhead = false;
  onRoom = () => {};
  readonly #queue: Queue;
  readonly #roster: Roster;
  readonly #notices: Notices;
  readonly #transfers: Transfers;
  readonly #attempts: RemoteAttempts;
  readonly #jobIds = new WeakMap<Transaction, string>();
  readonly #stopTicking: () => void;
  readonly #createdAt: number;
  #inTouchAt: number;
  #reported: string | undefined;
  /** The last attempt that was hurried. */
  #urgent: Attempt | undefined;

  constructor(private readonly options: ClusterOptions) {
    this.#createdAt = this.#inTouchAt = options.clock.now();
    this.#queue = new Queue({
      ...options,
      onConnection: (connection) => this.#subscribe(connection),
      onChange: () => this.#onQueueChange(),
    });
    this.#roster = new Roster(options);
    this.#notices = new Notices({ ...options, queue: this.#queue });
    this.#transfers = new Transfers(options);
    this.#attempts = new RemoteAttempts({
      ...options,
      notices: this.#notices,
      roster: this.#roster,
      transfers: this.#transfers,
    });
    this.#stopTicking = every(options.clock, BEAT_MS, () => this.#tick());
    this.#reportHealth();
  }

  offer(attempt: Attempt): boolean {
    this.#attempts.add(this.#idOf(attempt.transaction), attempt);
    return true;
  }

  hurry(attempt: Attempt): void {
    if (this.#urgent === attempt) return;
    this.#urgent = attempt;
    this.#callForUrgent();
  }

  abort(attempt: Attempt, cause: string): void {
    this.#attempts.abort(this.#idOf(attempt.transaction), attempt, cause);
  }

  onRecorded(transaction: Transaction): void {
    this.#attempts.onRecorded(this.#idOf(transaction));
  }

  recall(): void {
    this.#attempts.recall();
    // A stop or a reload must not wait for a dead worker, even if it was the only one.
    this.#attempts.reportSilent();
  }

  async close(): Promise<void> {
    this.#stopTicking();
    this.#attempts.close();
    await this.#queue.close();
  }

  #idOf(transaction: Transaction): string {
    const id = this.#jobIds.get(transaction) ?? jobIdOf(transaction);
    this.#jobIds.set(transaction, id);
    return id;
  }

  /** Workers with no free slot pull nothing from the stream, so all of them are told. The first claim gets the job. */
  #callForUrgent(): void {
    const job = this.#urgent && this.#idOf(this.#urgent.transaction);
    if (job && this.#attempts.isClaimable(job)) this.#queue.tell(this.#queue.names.urgent + job);
  }

  #subscribe(connection: NatsConnection): void {
    const attempts = this.#attempts;
    openInbox(connection, {
      queue: this.#queue,
      transfers: this.#transfers,
      emit: this.options.emit,
      onPiece: (run) => attempts.onPiece(run),
      onBeat: (beat) => this.#onBeat(beat),
      onOtherProtocol: (protocol) => this.#roster.onOtherProtocol(protocol),
      onClaim: (claim) => {
        if (claim.fromStream) this.#notices.onDelivered(claim.job);
        return attempts.onClaim(claim, this.#queue.ownLimit);
      },
      onReport: (...message) => attempts.onReport(...message),
      onGiveUp: (...message) => attempts.onGiveUp(...message),
      onCall: (...message) => attempts.onCall(...message),
    });
    tryAgentPermissions(this.#queue);
  }

  #onBeat(beat: Beat): BeatReply {
    const queue = this.#queue;
    const kept = { resend: [] as string[], forget: [] as string[] };
    const abort: BeatReply["abort"] = [];
    this.#roster.onBeat(beat);
    queue.peerMaxPayload = this.#roster.maxPayload;
    for (const held of beat.held) {
      this.#transfers.onHeld(held.run);
      const order = this.#attempts.onHeld(beat, held);
      if (order && held.isKept) kept[order].push(held.run);
      const cause = this.#attempts.abortCauseOf(held.run);
      if (cause) abort.push({ run: held.run, cause });
    }
    if (this.#roster.hasHeardAll) this.#attempts.settle();
    this.#reportHealth();
    const take = this.#notices.overdueFor(beat, entriesPerBeat(queue.maxPayload));
    return { protocol: PROTOCOL, limit: queue.ownLimit, take, abort, ...kept };
  }

  #onQueueChange(): void {
    this.#roster.setListening(this.#queue.isInTouch);
    this.#notices.onQueueChange();
    this.#reportHealth();
  }

  #tick(): void {
    const [queue, roster, now] = [this.#queue, this.#roster, this.options.clock.now()];
    roster.forgetSilent();
    this.#transfers.forgetSilent((heardAt) => roster.isSilentSince(heardAt));
    queue.peerMaxPayload = roster.maxPayload;
    if (roster.hasHeardAll) this.#attempts.settle();
    if (roster.hasWitness) this.#attempts.reportSilent();
    if (queue.isInTouch) {
      this.#inTouchAt = now;
      this.#attempts.reportOversized(queue.ownLimit);
    } else if (now - this.#inTouchAt >= AGENT_MOVE_ON_MS && !queue.refusal) {
      queue.moveOnAfter(AGENT_MOVE_ON_MS, "JetStream does not answer through it");
    }
    queue.prepare();
    this.#notices.repair();
    this.#callForUrgent();
    this.#reportHealth();
  }

  #describeFault(): string | undefined {
    const ofQueue = this.#queue.fault ?? this.#notices.refusal;
    const ofWorkers = this.#roster.fault;
    if (ofQueue && this.#queue.isInTouch && !ofWorkers)
      return `transactions are handed over directly, which is slow: ${ofQueue}`;
    const fault = ofQueue ?? ofWorkers;
    return fault && `transactions wait: ${fault}`;
  }

  #reportHealth(): void {
    const fault = this.#describeFault();
    // In the first moments, neither NATS nor a worker need have been heard from.
    const expected = this.options.clock.now() - this.#createdAt < SETTLE_MS;
    const report = fault && `${expected} ${fault}`;
    if (report === this.#reported) return;
    this.#reported = report;
    if (fault) this.options.emit({ type: "contract.unavailable", message: fault, expected });
    else this.options.emit({ type: "contract.available" });
  }
}
