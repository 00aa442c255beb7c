import { RequestError } from "@nats-io/transport-node";
import type { Emit } from "../../observe/events.ts";
import { type Clock, every } from "../../runtime/clock.ts";
import {
  type Beat,
  type BeatReply,
  decodeBeatReply,
  entriesPerBeat,
  otherProtocol,
  PROTOCOL,
  protocolOf,
} from "../messages.ts";
import { type Queue, REQUEST_TIMEOUT_MS } from "../queue.ts";
import { BEAT_MS, WORKER_SILENCE_MS } from "../timing.ts";

/** Just under two beats, so that a worker with a job can try two other nodes before it counts as dead. */
const BUSY_MOVE_ON_MS = 1.8 * BEAT_MS;
/** With nothing at stake, a worker that hears no agent tries another node only this often. */
const IDLE_MOVE_ON_MS = 10_000;
const NO_AGENT = "no agent is heard; start it with the same cluster_url, chain_id and smart_contract_id";
const MUTE_AGENT =
  "the agent does not reply: it is frozen, may not publish to _INBOX.>, or is of an older version; run the same version on the agent and all workers";

export interface HeartbeatOptions {
  readonly queue: Queue;
  readonly id: string;
  readonly clock: Clock;
  readonly emit: Emit;
  describe(): Pick<Beat, "held" | "room" | "idleMs" | "fault">;
  onReply(reply: BeatReply): void;
  /** `fault` may have changed. */
  onChange(): void;
}

/** Tells the agent every second what the worker holds, and learns from the replies whether there is one to work for. */
export class Heartbeat {
  /** Why the agent that is there cannot be worked for. */
  fault: string | undefined;
  readonly stop: () => void;
  #heardAt = Number.NEGATIVE_INFINITY;
  #unansweredSince: number | undefined;
  /** Since when something has listened and not replied. `agent doctor` does that for a moment. */
  #muteSince: number | undefined;
  #hasWarned = false;

  constructor(private readonly options: HeartbeatOptions) {
    this.stop = every(options.clock, BEAT_MS, () => this.beat());
  }

  get hearsAgent(): boolean {
    return this.options.clock.now() - this.#heardAt < BEAT_MS + REQUEST_TIMEOUT_MS;
  }

  beat(): void {
    const { queue, id, clock, describe } = this.options;
    if (!queue.connection) {
      this.#unansweredSince = undefined;
      return;
    }
    const { held, room, ...rest } = describe();
    const head = { protocol: PROTOCOL, worker: id, maxPayload: queue.ownMaxPayload, ...rest };
    const most = entriesPerBeat(queue.maxPayload);
    this.#unansweredSince ??= clock.now();
    for (let at = 0; at === 0 || at < held.length; at += most) {
      this.#send({ ...head, held: held.slice(at, at + most), room: at === 0 ? room : 0 });
    }
    // Our node may be up, yet cut off from the agent's. Work that we hold must be heard of before we count as dead.
    const patienceMs = held.some(({ isKept }) => !isKept) ? BUSY_MOVE_ON_MS : IDLE_MOVE_ON_MS;
    if (clock.now() - this.#unansweredSince >= patienceMs) queue.moveOnAfter(patienceMs);
  }

  async #send(beat: Beat): Promise<void> {
    const { queue, clock, onReply, onChange } = this.options;
    try {
      const message = await queue.connection?.request(queue.names.beat, JSON.stringify(beat), {
        timeout: REQUEST_TIMEOUT_MS,
      });
      if (!message) return;
      const protocol = protocolOf(message.string());
      [this.#unansweredSince, this.#muteSince, this.#hasWarned] = [undefined, undefined, false];
      this.fault = protocol === PROTOCOL ? undefined : otherProtocol("the agent", protocol);
      if (!this.fault) {
        const reply = decodeBeatReply(message.string());
        [this.#heardAt, queue.peerMaxPayload] = [clock.now(), reply.maxPayload];
        onReply(reply);
      }
    } catch (error) {
      this.#onUnanswered(error instanceof RequestError && error.isNoResponders());
    }
    onChange();
  }

  /** A worker with no agent is ready for one, so that is no fault. */
  #onUnanswered(isAbsent: boolean): void {
    const { queue, clock, emit } = this.options;
    const isLong = (since: number | undefined) => since !== undefined && clock.now() - since >= WORKER_SILENCE_MS;
    this.#muteSince = isAbsent || queue.fault ? undefined : (this.#muteSince ?? clock.now());
    if (isAbsent) this.fault = undefined;
    else if (isLong(this.#muteSince)) this.fault = MUTE_AGENT;
    if (!isAbsent || this.#hasWarned || !isLong(this.#unansweredSince)) return;
    this.#hasWarned = true;
    emit({ type: "warning", message: NO_AGENT });
  }
}
