import type { NatsConnection } from "@nats-io/transport-node";
import type { Attempt, Runner } from "../engine/types.ts";
import { every } from "../runtime/clock.ts";
import type { Transaction } from "../transaction/types.ts";
import { openInbox, tryAgentPermissions } from "./agent/inbox.ts";
import { Notices } from "./agent/notices.ts";
import { RemoteAttempts } from "./agent/remote-attempts.ts";
import { Roster } from "./agent/roster.ts";
import { type Beat, type BeatReply, entriesPerBeat, jobIdOf, PROTOCOL } from "./messages.ts";
import { type ClusterOptions, Queue } from "./queue.ts";
import { BEAT_MS, SETTLE_MS } from "./timing.ts";

/** How long JetStream may be unusable through one node before another is tried. */
const MOVE_ON_MS = 5000;

/** Hands attempts to workers over NATS. */
export class ClusterRunner implements Runner {
  readonly takesWorkAhead = false;
  onRoom = () => {};
  readonly #queue: Queue;
  readonly #roster: Roster;
  readonly #notices: Notices;
  readonly #attempts: RemoteAttempts;
  readonly #jobIds = new WeakMap<Transaction, string>();
  readonly #stopTicking: () => void;
  readonly #createdAt: number;
  #usableAt: number;
  #reported: string | undefined;
  /** The last attempt that was hurried. */
  #urgent: Attempt | undefined;

  constructor(private readonly options: ClusterOptions) {
    this.#createdAt = this.#usableAt = options.clock.now();
    this.#queue = new Queue({
      ...options,
      onConnection: (connection) => this.#subscribe(connection),
      onChange: () => this.#onQueueChange(),
    });
    this.#roster = new Roster(options);
    this.#notices = new Notices({ ...options, queue: this.#queue });
    this.#attempts = new RemoteAttempts({ ...options, notices: this.#notices, roster: this.#roster });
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
    this.#attempts.clear();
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
    openInbox(connection, this.#queue, this.options.emit, {
      onBeat: (beat) => this.#onBeat(beat),
      onOtherProtocol: (protocol) => this.#roster.onOtherProtocol(protocol),
      onClaim: (claim) => {
        if (claim.fromStream) this.#notices.onDelivered(claim.job);
        return attempts.onClaim(claim, this.#queue.maxPayload);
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
      const order = this.#attempts.onHeld(beat.worker, held);
      if (order && held.isKept) kept[order].push(held.run);
      const cause = this.#attempts.abortCauseOf(held.run);
      if (cause) abort.push({ run: held.run, cause });
    }
    if (this.#roster.hasHeardAll) this.#attempts.settle();
    this.#reportHealth();
    const take = this.#notices.overdueFor(beat, entriesPerBeat(queue.maxPayload));
    return { protocol: PROTOCOL, maxPayload: queue.ownMaxPayload, take, abort, ...kept };
  }

  #onQueueChange(): void {
    // A node on which JetStream does not answer may be cut off from the others, and from the workers on them.
    this.#roster.setListening(!!this.#queue.connection && !this.#queue.fault);
    this.#notices.onQueueChange();
    this.#reportHealth();
  }

  #tick(): void {
    const [queue, roster, now] = [this.#queue, this.#roster, this.options.clock.now()];
    roster.forgetSilent();
    queue.peerMaxPayload = roster.maxPayload;
    if (roster.hasHeardAll) this.#attempts.settle();
    if (roster.hasWitness) this.#attempts.reportSilent();
    if (!queue.fault) {
      this.#usableAt = now;
      this.#attempts.reportOversized(queue.maxPayload);
    } else if (now - this.#usableAt >= MOVE_ON_MS) queue.moveOnAfter(MOVE_ON_MS);
    queue.prepare();
    this.#notices.repair();
    this.#callForUrgent();
    this.#reportHealth();
  }

  #reportHealth(): void {
    const fault = this.#queue.fault ?? this.#notices.refusal ?? this.#roster.fault;
    // In the first moments, neither NATS nor a worker need have been heard from.
    const expected = this.options.clock.now() - this.#createdAt < SETTLE_MS;
    const report = fault && `${expected} ${fault}`;
    if (report === this.#reported) return;
    this.#reported = report;
    if (fault) this.options.emit({ type: "contract.unavailable", message: `transactions wait: ${fault}`, expected });
    else this.options.emit({ type: "contract.available" });
  }
}
