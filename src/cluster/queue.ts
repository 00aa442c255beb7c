import { type Consumer, jetstreamManager } from "@nats-io/jetstream";
import type { Msg, NatsConnection } from "@nats-io/transport-node";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { Connection } from "./connection.ts";
import type { ClusterSettings } from "./dial.ts";
import { type Names, namesFor, type PayloadLimit } from "./messages.ts";
import { explain, isUnanswered } from "./remedies.ts";
import { ensureConsumer, unlessNotFound } from "./stream.ts";
import { LEADER_TIMEOUT_MS, REQUEST_TIMEOUT_MS } from "./timing.ts";

/** NATS's default, for the time before any server has told us. */
const USUAL_MAX_PAYLOAD = 1024 * 1024;

export interface ClusterOptions {
  readonly settings: ClusterSettings;
  readonly chainId: string;
  readonly contractId: string;
  /** A random name for this process, new at each start. */
  readonly id: string;
  readonly clock: Clock;
  readonly emit: Emit;
}

export interface QueueOptions extends ClusterOptions {
  /** A new connection, on which to subscribe. */
  onConnection(connection: NatsConnection): void;
  /** `connection`, `fault` or `createdAt` may have changed. */
  onChange(): void;
}

/** One contract's place in NATS: the connection, the stream and its consumer, and what is wrong with them. */
export class Queue {
  readonly names: Names;
  /** Present once `prepare` has succeeded on this connection. */
  consumer: Consumer | undefined;
  /** The most notices that one pull may ask for. */
  mostPulled = Number.POSITIVE_INFINITY;
  /** When the consumer was created, by the server's clock. A change means that the notices are lost. */
  createdAt: string | undefined;
  /** The max_payload at the other end, which a leaf node need not share with its hub. */
  peerMaxPayload = Number.POSITIVE_INFINITY;
  readonly #connection: Connection;
  #streamFault: string | undefined = "connecting to NATS";
  /** Whether, at the last look, our node reached the stream or else the leader of JetStream. */
  #reachesLeader = false;
  #wasUnanswered = false;
  #preparing: { client: NatsConnection; done: Promise<void> } | undefined;
  #ownLimit: PayloadLimit = { bytes: USUAL_MAX_PAYLOAD, server: "which is not connected" };

  /** Throws a ConfigError if a credential cannot be read. */
  constructor(private readonly options: QueueOptions) {
    this.names = namesFor(options.chainId, options.contractId);
    this.#connection = new Connection({
      ...options,
      onClient: (client) => {
        this.consumer = undefined;
        options.onConnection(client);
        this.prepare();
      },
    });
  }

  /** Present while connected. */
  get connection(): NatsConnection | undefined {
    const { client } = this.#connection;
    return client?.isClosed() ? undefined : client;
  }

  /** What NATS has lately refused this process. */
  get refusal(): string | undefined {
    return this.#connection.refusal;
  }

  /** Why the queue cannot be used just now. */
  get fault(): string | undefined {
    return this.#connection.outage ?? this.refusal ?? this.#streamFault;
  }

  /**
   * Whether messages get to and from the rest of NATS, be the stream usable or not. A node that reaches no leader of
   * JetStream may be cut off from the others, and from the workers on them.
   */
  get isInTouch(): boolean {
    return !!this.connection && !this.refusal && this.#reachesLeader;
  }

  /** Whether there is a stream, and the fault lies with it alone, as when its only replica is gone. */
  get isStreamBroken(): boolean {
    return this.isInTouch && !!this.#streamFault && (this.#wasUnanswered || this.createdAt !== undefined);
  }

  /** The largest message that our server takes, in bytes. An account's lower limit is told a moment after connecting. */
  get ownLimit(): PayloadLimit {
    const info = this.connection?.info;
    if (info) this.#ownLimit = { bytes: info.max_payload, server: info.server_name };
    return this.#ownLimit;
  }

  /** The largest message that gets through. */
  get maxPayload(): number {
    return Math.min(this.ownLimit.bytes, this.peerMaxPayload);
  }

  /** Sends a message that may be lost. */
  tell(subject: string, data: string | Uint8Array = ""): void {
    if (data.length <= this.ownLimit.bytes) this.connection?.publish(subject, data);
  }

  /** Undefined if nobody answers. If NATS has refused the message, `refusal` says so. */
  async ask(subject: string, data: string | Uint8Array, timeout = REQUEST_TIMEOUT_MS): Promise<Msg | undefined> {
    return await this.connection?.request(subject, data, { timeout }).catch(() => undefined);
  }

  /** Looks at the stream and the consumer, and creates them if they are missing. `fault` has the result. */
  async prepare(): Promise<void> {
    const client = this.connection;
    if (!client) return;
    if (this.#preparing?.client !== client) this.#preparing = { client, done: this.#prepare(client) };
    await this.#preparing.done;
  }

  /** Deletes the stream, and creates it afresh. Only notices are lost. Gives the reason if it could not be deleted. */
  async rebuild(): Promise<string | undefined> {
    const { connection, createdAt } = this;
    if (!connection) return "there is no connection";
    const failure = await deleteStream(connection, this.names.stream);
    // A look that began before the deletion would only find the old fault.
    await this.#preparing?.done;
    await this.prepare();
    // A stream whose nodes are all gone is deleted without a reply.
    return this.createdAt === createdAt ? failure : undefined;
  }

  moveOnAfter(leastMs: number, reason: string): void {
    this.#connection.moveOnAfter(leastMs, reason);
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  async #prepare(client: NatsConnection): Promise<void> {
    const { settings, emit, onChange } = this.options;
    const usual = client.info?.cluster ? [3, 1] : [1];
    try {
      const manager = await managerOf(client);
      const info = await ensureConsumer({
        manager,
        names: this.names,
        replicas: settings.cluster_replicas ? [settings.cluster_replicas] : usual,
        onFallback: (message) => emit({ type: "warning", message }),
      });
      if (client !== this.connection) return;
      this.consumer = manager.jetstream().consumers.getConsumerFromInfo(info);
      this.mostPulled = info.config.max_batch || Number.POSITIVE_INFINITY;
      [this.createdAt, this.#streamFault, this.#reachesLeader] = [info.created, undefined, true];
    } catch (error) {
      const reachesLeader = await leaderAnswers(client, this.names.absentStream);
      if (client !== this.connection) return;
      [this.#reachesLeader, this.#wasUnanswered] = [reachesLeader, isUnanswered(error)];
      this.#streamFault = `JetStream is not usable: ${explain(error)}`;
    }
    this.#preparing = undefined;
    onChange();
  }
}

const managerOf = (client: NatsConnection, timeout = REQUEST_TIMEOUT_MS) =>
  jetstreamManager(client, { checkAPI: false, timeout });

/** Gives the reason if NATS does not confirm it. */
async function deleteStream(client: NatsConnection, stream: string): Promise<string | undefined> {
  try {
    await (await managerOf(client)).streams.delete(stream).catch(unlessNotFound);
  } catch (error) {
    return explain(error);
  }
}

/** Only the leader says that a stream does not exist, and it takes most of the nodes to have one. */
async function leaderAnswers(client: NatsConnection, absentStream: string): Promise<boolean> {
  try {
    await (await managerOf(client, LEADER_TIMEOUT_MS)).streams.info(absentStream).catch(unlessNotFound);
    return true;
  } catch {
    return false;
  }
}
