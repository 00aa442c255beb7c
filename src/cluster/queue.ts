import {
  AckPolicy,
  type Consumer,
  type JetStreamManager,
  jetstreamManager,
  RetentionPolicy,
  StorageType,
} from "@nats-io/jetstream";
import {
  connect,
  credsAuthenticator,
  type NatsConnection,
  type NodeConnectionOptions,
  nanos,
} from "@nats-io/transport-node";
import { ConfigError } from "../config/error.ts";
import type { Settings } from "../config/settings.ts";
import { readTextFile } from "../config/text-file.ts";
import { type Clock, sleep } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { ACK_WAIT_MS, namesFor } from "./messages.ts";

const RETRY_MS = 1000;
export const REQUEST_TIMEOUT_MS = 2000;
/** Far above num_workers' top. Only jobs that agents abandoned while no worker ran can add up. */
const MOST_MESSAGES = 100_000;

export type ClusterSettings = Pick<Settings, Extract<keyof Settings, `cluster_${string}`>>;

export interface QueueOptions {
  readonly settings: ClusterSettings;
  readonly chainId: string;
  readonly contractId: string;
  readonly clock: Clock;
  /** A new connection, on which to subscribe. The client itself renews subscriptions when it changes servers. */
  onConnection?(connection: NatsConnection): void;
  /** `fault` or `connected` has changed. */
  onChange(): void;
}

/** The connection to NATS, with one contract's stream and consumer. It keeps trying for ever. */
export class Queue {
  readonly names: ReturnType<typeof namesFor>;
  /** Why the queue cannot be used just now. */
  fault: string | undefined = "connecting to NATS";
  /** Present while connected. */
  connection: NatsConnection | undefined;
  manager: JetStreamManager | undefined;
  consumer: Consumer | undefined;
  readonly #closing = new AbortController();
  #client: NatsConnection | undefined;
  #preparing: Promise<void> | undefined;

  /** Throws a ConfigError if a credential cannot be read. */
  constructor(private readonly options: QueueOptions) {
    this.names = namesFor(options.chainId, options.contractId);
    connectionOptions(options.settings);
    this.#stayConnected();
  }

  /** The largest message that the server takes, in bytes. */
  get maxPayload(): number {
    return this.connection?.info?.max_payload ?? Number.POSITIVE_INFINITY;
  }

  /** Creates the stream and the consumer where they are missing, as they are after NATS has lost its memory. */
  prepare(): Promise<void> {
    this.#preparing ??= this.#create()
      .then(
        () => this.connection && this.#set(undefined),
        (error) => this.connection && this.#set(`JetStream is not usable: ${reasonOf(error)}`),
      )
      .finally(() => {
        this.#preparing = undefined;
      });
    return this.#preparing;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    if (this.connection)
      await Promise.race([this.connection.flush().catch(() => {}), sleep(this.options.clock, RETRY_MS)]);
    await this.#client?.close();
  }

  async #stayConnected(): Promise<void> {
    const { settings, clock } = this.options;
    const { signal } = this.#closing;
    const down = (why: string) => {
      this.connection = undefined;
      if (!signal.aborted) this.#set(`cannot reach NATS at ${settings.cluster_url}: ${why}`);
    };
    while (!signal.aborted) {
      try {
        const client = await connect(connectionOptions(settings));
        this.#client = client;
        if (signal.aborted) return await client.close();
        this.manager = await jetstreamManager(client, { checkAPI: false, timeout: REQUEST_TIMEOUT_MS });
        this.options.onConnection?.(client);
        this.#up(client);
        for await (const { type } of client.status()) {
          if (type === "disconnect") down("the connection was lost");
          if (type === "reconnect") this.#up(client);
        }
        down(reasonOf((await client.closed()) ?? "the connection was closed"));
      } catch (error) {
        down(reasonOf(error));
      }
      await sleep(clock, RETRY_MS, signal);
    }
  }

  #up(client: NatsConnection): void {
    this.connection = client;
    this.options.onChange();
    this.prepare();
  }

  #set(fault: string | undefined): void {
    if (fault === this.fault) return;
    this.fault = fault;
    this.options.onChange();
  }

  async #create(): Promise<void> {
    const { manager, connection, names } = this;
    if (!manager || !connection) return;
    const orCreate = <Info>(found: Promise<Info>, create: () => Promise<Info>) =>
      found.catch((error: Error) => (/NotFound/.test(error.name) ? create() : Promise.reject(error)));
    await orCreate(manager.streams.info(names.stream), () =>
      manager.streams.add({
        name: names.stream,
        subjects: [`${names.jobs}*`],
        retention: RetentionPolicy.Workqueue,
        // Jobs hold secrets, which must not reach a disk. Whatever NATS forgets, the agent publishes again.
        storage: StorageType.Memory,
        num_replicas: this.options.settings.cluster_replicas ?? (connection.info?.cluster ? 3 : 1),
        max_msgs_per_subject: 1,
        max_msgs: MOST_MESSAGES,
      }),
    );
    const info = await orCreate(manager.consumers.info(names.stream, names.consumer), () =>
      manager.consumers.add(names.stream, {
        durable_name: names.consumer,
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(ACK_WAIT_MS),
        max_ack_pending: MOST_MESSAGES,
        max_waiting: 4096,
      }),
    );
    this.consumer = manager.jetstream().consumers.getConsumerFromInfo(info);
  }
}

/** Files are read for each new connection, so that renewed ones are picked up. */
function connectionOptions(settings: ClusterSettings): NodeConnectionOptions {
  const read = (path: string | undefined) => (path === undefined ? undefined : readTextFile(path).trim());
  if (!settings.cluster_user !== !settings.cluster_password_file) {
    throw new ConfigError("cluster_user and cluster_password_file go together; set both");
  }
  const servers = (settings.cluster_url ?? "").split(",").map((url) => url.trim());
  const [ca, cert, key] = [
    settings.cluster_tls_ca_path,
    settings.cluster_tls_cert_path,
    settings.cluster_tls_key_path,
  ].map(read);
  const credentials = read(settings.cluster_credentials_file);
  const token = read(settings.cluster_token_file);
  const secure = ca || cert || servers.some((url) => url.startsWith("tls://"));
  return {
    servers,
    name: "prime-agent",
    timeout: 5000,
    pingInterval: 2000,
    reconnectTimeWait: 250,
    // After these, the outer loop starts afresh, and can say why connecting fails.
    maxReconnectAttempts: 20,
    ...(secure && { tls: { rejectUnauthorized: true, ...(ca && { ca }), ...(cert && { cert }), ...(key && { key }) } }),
    ...(credentials && { authenticator: credsAuthenticator(Buffer.from(`${credentials}\n`)) }),
    ...(token && { token }),
    ...(settings.cluster_user && { user: settings.cluster_user, pass: read(settings.cluster_password_file) as string }),
  };
}
