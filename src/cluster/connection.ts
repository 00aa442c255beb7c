import { hash } from "node:crypto";
import type { NatsConnection, ServerInfo } from "@nats-io/transport-node";
import type { Emit } from "../observe/events.ts";
import { type Clock, every, sleep, within } from "../runtime/clock.ts";
import {
  addressOf,
  advertisedNodes,
  type ClusterSettings,
  configuredNodes,
  connectionOptions,
  dialAny,
  type NatsNode,
} from "./dial.ts";
import { explain, isRefusal } from "./remedies.ts";
import { NODE_SILENCE_MS, PING_MS } from "./timing.ts";

const REDIAL_MS = 100;
const LAST_FLUSH_MS = 1000;
/** A refused subscription stays refused, so only a new connection shows whether a permission has been given. */
const RETRY_REFUSED_MS = 4000;
/** A refusal counts as mended when it has not come again for this long. */
const REFUSAL_LASTS_MS = 7000;
/** Moves for the same reason are logged only this often. */
const REPEAT_REASON_MS = 60_000;

export interface ConnectionOptions {
  readonly settings: ClusterSettings;
  /** A random name for this process, new at each start. */
  readonly id: string;
  readonly clock: Clock;
  readonly emit: Emit;
  /** There is a new client, on which to subscribe. */
  onClient(client: NatsConnection): void;
  /** `client`, `outage` or `refusal` has changed. */
  onChange(): void;
}

/** Holds a connection to one NATS node or another, for ever. */
export class Connection {
  /** Present while connected. */
  client: NatsConnection | undefined;
  /** Why there is no connection. It is not set for the moment that a planned move takes. */
  outage: string | undefined = "connecting to NATS";
  readonly #closing = new AbortController();
  /** When each was last seen. They name patterns of subjects, of which we use some twenty. */
  readonly #refusals = new Map<string, number>();
  /** In the order in which to dial them. */
  #nodes: NatsNode[];
  /** What the node last said of itself. The client forgets it on closing. */
  #info: ServerInfo | undefined;
  #connectedAt = 0;
  /** When each reason for a planned move was last logged. */
  readonly #loggedAt = new Map<string, number>();
  #leaving: "planned" | "silent" | undefined;

  /** Throws a ConfigError if a credential cannot be read. */
  constructor(private readonly options: ConnectionOptions) {
    // Each process has an order of its own, which spreads them over the nodes.
    const rank = ({ url }: NatsNode) => hash("sha256", options.id + url);
    this.#nodes = configuredNodes(options.settings).sort((one, other) => rank(one).localeCompare(rank(other)));
    for (const node of this.#nodes) connectionOptions(options.settings, node);
    this.#stayConnected();
  }

  /** What the server has lately refused, for want of a permission or for a limit. */
  get refusal(): string | undefined {
    return this.#refusals.size === 0 ? undefined : [...this.#refusals.keys()].sort().join("; ");
  }

  /** Tries another node, if there is one and this one has had its time: it may be up, yet cut off from the rest. */
  moveOnAfter(leastMs: number, reason: string): void {
    const hasOthers = this.#nodes.length > 1 || (this.#info?.connect_urls?.length ?? 0) > 1;
    if (hasOthers && this.options.clock.now() - this.#connectedAt >= leastMs) this.#move(reason);
  }

  async close(): Promise<void> {
    const { client } = this;
    this.#closing.abort();
    if (client) await within(this.options.clock, LAST_FLUSH_MS, client.flush()).catch(() => {});
    await client?.close();
  }

  async #stayConnected(): Promise<void> {
    const { settings, clock, onChange } = this.options;
    const { signal } = this.#closing;
    const onFailure = (why: string) => {
      this.outage = `cannot reach NATS at ${settings.cluster_url}: ${why}`;
      onChange();
    };
    while (!signal.aborted) {
      const dialed = await dialAny(this.#nodes, { settings, clock, signal, onFailure });
      if (!dialed || signal.aborted) return await dialed?.client.close();
      const why = await this.#hold(dialed.client);
      if (signal.aborted) return;
      this.#putLast(dialed.node, advertisedNodes(this.#info, dialed.node));
      if (this.#leaving === "planned") onChange();
      else onFailure(why);
      await sleep(clock, REDIAL_MS, signal);
    }
  }

  /** Resolves when the connection has ended, with the reason. */
  async #hold(client: NatsConnection): Promise<string> {
    const { clock, onClient, onChange } = this.options;
    [this.client, this.outage, this.#leaving, this.#connectedAt] = [client, undefined, undefined, clock.now()];
    this.#info = client.info;
    const stopWatching = this.#watch(client);
    this.#noteRefusals(client);
    if (!client.isClosed()) onClient(client);
    onChange();
    const error = await client.closed();
    stopWatching();
    this.client = undefined;
    if (this.#leaving !== "silent") return explain(error ?? "the connection was lost");
    return "the node has fallen silent";
  }

  /** Pings, and leaves a node from which neither an answer nor a message comes. */
  #watch(client: NatsConnection): () => void {
    const { clock } = this.options;
    let heardAt = clock.now();
    let messages = 0;
    let isPinging = false;
    const onPong = () => {
      [heardAt, isPinging] = [clock.now(), false];
    };
    return every(clock, PING_MS, () => {
      const now = clock.now();
      this.#info = client.info ?? this.#info;
      if (client.stats().inMsgs > messages) [heardAt, messages] = [now, client.stats().inMsgs];
      if (now - heardAt >= NODE_SILENCE_MS) return this.#leave("silent");
      if (!isPinging && !client.isClosed()) client.flush().then(onPong, () => {});
      isPinging = true;
      this.#reviewRefusals(now);
    });
  }

  async #noteRefusals(client: NatsConnection): Promise<void> {
    for await (const status of client.status()) {
      if (status.type !== "error" || !isRefusal(status.error)) continue;
      this.#refusals.set(explain(status.error), this.options.clock.now());
      this.options.onChange();
    }
  }

  #reviewRefusals(now: number): void {
    for (const [refusal, at] of this.#refusals) {
      if (at >= this.#connectedAt) {
        if (now - this.#connectedAt > RETRY_REFUSED_MS)
          this.#move("only a new connection shows whether what it refused is allowed now");
      } else if (now - at > REFUSAL_LASTS_MS) {
        this.#refusals.delete(refusal);
        this.options.onChange();
      }
    }
  }

  /** A planned move is no outage, so this is all that the log says of it. */
  #move(reason: string): void {
    const { clock, emit } = this.options;
    if (!this.client || this.#leaving) return;
    if (clock.now() - (this.#loggedAt.get(reason) ?? Number.NEGATIVE_INFINITY) >= REPEAT_REASON_MS) {
      this.#loggedAt.set(reason, clock.now());
      emit({ type: "warning", message: `leaving the NATS node ${this.#info?.server_name} to dial again: ${reason}` });
    }
    this.#leave("planned");
  }

  #leave(how: "planned" | "silent"): void {
    if (!this.client || this.#leaving) return;
    this.#leaving = how;
    this.client.close().catch(() => {});
  }

  /** Keeps the configured nodes and the advertised ones, once each. */
  #putLast(left: NatsNode, advertised: NatsNode[]): void {
    const known = new Set([...configuredNodes(this.options.settings), ...advertised].map(addressOf));
    const kept = this.#nodes.filter((node) => advertised.length === 0 || known.has(addressOf(node)));
    const had = new Set([left, ...kept].map(addressOf));
    const added = advertised.filter((node) => !had.has(addressOf(node)));
    this.#nodes = [...kept.filter((node) => node !== left), ...added, left];
  }
}
