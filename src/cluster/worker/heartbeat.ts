import { RequestError } from "@nats-io/transport-node";
import type { Emit } from "../../observe/events.ts";
import { type Clock, every } from "../../runtime/clock.ts";
import {
  type Beat,
  type BeatReply,
  decodeBeatReply,
  entriesPerBeat,
  type Held,
  otherProtocol,
  PROTOCOL,
  protocolOf,
} from "../messages.ts";
import type { Queue } from "../queue.ts";
import { BEAT_MS, BUSY_MOVE_ON_MS, IDLE_MOVE_ON_MS, REQUEST_TIMEOUT_MS, WORKER_SILENCE_MS } from "../timing.ts";
import type { AgentClient } from "./agent-client.ts";

const NO_AGENT = "no agent is heard; start it with the same cluster_url, chain_id and smart_contract_id";
const MUTE_AGENT =
  "the agent does not reply: it is frozen, may not publish to _INBOX.>, or is of an older version; run the same version on the agent and all workers";

export interface HeartbeatOptions {
  readonly queue: Queue;
  readonly agent: AgentClient;
  readonly id: string;
  readonly clock: Clock;
  readonly emit: Emit;
  describe(): Pick<Beat, "phase" | "held" | "room" | "idleMs" | "fault">;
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
    const { queue, agent, clock, describe } = this.options;
    if (!queue.connection) {
      this.#unansweredSince = undefined;
      return;
    }
    const description = describe();
    this.#unansweredSince ??= clock.now();
    for (const beat of this.#split(description)) this.#send(beat);
    // Our node may be up, yet cut off from the agent's. Work that we hold must be heard of before we count as dead.
    const patienceMs = description.held.some(({ isKept }) => !isKept) ? BUSY_MOVE_ON_MS : IDLE_MOVE_ON_MS;
    const silentMs = clock.now() - Math.max(this.#unansweredSince, agent.heardAt);
    if (silentMs >= patienceMs) queue.moveOnAfter(patienceMs, "no agent answers through it");
  }

  /** Tells the agent that these will never be reported, so that it need not take the worker for dead. */
  sendLast(held: Held[]): void {
    const { queue } = this.options;
    for (const beat of this.#split({ phase: "stopped", held, room: 0, idleMs: 0 }))
      queue.tell(queue.names.beat, JSON.stringify(beat));
  }

  /** Each beat must fit in one message. */
  #split({ held, room, ...rest }: ReturnType<HeartbeatOptions["describe"]>): Beat[] {
    const { queue, id } = this.options;
    const head = { protocol: PROTOCOL, worker: id, maxPayload: queue.ownLimit.bytes, ...rest };
    const most = entriesPerBeat(queue.maxPayload);
    const beats: Beat[] = [];
    for (let at = 0; at === 0 || at < held.length; at += most) {
      beats.push({ ...head, held: held.slice(at, at + most), room: at === 0 ? room : 0 });
    }
    return beats;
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
        [this.#heardAt, queue.peerMaxPayload] = [clock.now(), reply.limit.bytes];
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
