import { createClient } from "@connectrpc/connect";
import { SmartContractService } from "../../gen/remote_sc_pb.ts";
import type { Prime } from "../config/prime.ts";
import type { Settings } from "../config/settings.ts";
import type { Intake } from "../engine/types.ts";
import type { DeadlinePhase, Emit } from "../observe/events.ts";
import { Deadline, sleep } from "../runtime/clock.ts";
import { LinkError } from "./error.ts";
import { answerEncoder, transactionDecoder } from "./grpc/codec.ts";
import { createTransport, inBatches } from "./grpc/transport.ts";
import { Connection, type ConnectionOptions, type ConnectionSettings } from "./net/connection.ts";
import { Receipts } from "./net/receipts.ts";
import type { Binding } from "./schema/binding.ts";

/** An accepted stream may stay silent, so it counts as up when no refusal has come this long after a ping's answer. */
const REFUSAL_WAIT_MS = 250;
/** How long the server gets to end its side, once it has all that we sent. */
const CLOSE_TIMEOUT_MS = 3000;
/** How long a renewal waits for running work. No new work starts meanwhile, and what takes longer outlives the stream. */
const RENEWAL_WAIT_MS = 2000;
/** How long a transaction gets to start, if a renewal has waited for it to arrive. */
const START_WAIT_MS = 1000;

export type StreamSettings = ConnectionSettings &
  Pick<Settings, "connect_timeout_seconds" | "send_timeout_seconds" | "max_idle_seconds" | "max_transaction_bytes">;

export interface StreamOptions extends Omit<ConnectionOptions, "onGoaway"> {
  readonly settings: StreamSettings;
  readonly prime: Prime;
  readonly maxAgeMs: number;
  readonly emit: Emit;
  bindSchema(connection: Connection, headers: HeadersInit): Promise<Binding>;
  openIntake(): Intake;
  onUp(): void;
}

export interface StreamEnd {
  readonly reason: LinkError;
  /** How long it was up, or undefined if it never was. */
  readonly upMs: number | undefined;
  /** The route that it took, if it came that far. */
  readonly routeId: string | undefined;
}

/** The largest message that is read at all. Up to here, one that is too large can still get an error answer. */
function messageCeiling(maxTransactionBytes: number): number {
  return Math.max(64 * 1024 * 1024, 2 * maxTransactionBytes);
}

export function metadataOf({ apiKey, contractId, chainId }: Prime): Record<string, string> {
  return { "x-api-key": apiKey, "x-smart-contract-id": contractId, "x-chain-id": chainId };
}

/** One attempt: a connection and its Run stream. It goes from opening to up, then perhaps to leaving, and ends. */
export class Stream {
  readonly #connection: Connection;
  readonly #deadlines: Record<Exclude<DeadlinePhase, "keepalive"> | "age" | "idle" | "renewal" | "start", Deadline>;
  readonly #sentAll = Promise.withResolvers<void>();
  readonly #receipts: Receipts;
  #intake: Intake | undefined;
  #calledAt = 0;
  #up = false;
  #sending = false;
  /** The first that brings something new. The re-delivery of work that is still running does not count. */
  #firstMessage: "awaited" | "arriving" | "here" = "awaited";
  #warned = false;
  #postponed: LinkError | undefined;
  #leaving: LinkError | undefined;

  constructor(private readonly options: StreamOptions) {
    const { clock, settings, emit } = options;
    this.#connection = new Connection({ ...options, onGoaway: (reason) => this.renew(reason) });
    this.#receipts = new Receipts({
      clock,
      ask: (onReceipt) => this.#connection.askForReceipt(onReceipt),
      onProgress: () => this.#sending && this.#setSending(true),
    });
    const fatal = (phase: DeadlinePhase, ms: number, reason: LinkError) =>
      new Deadline(clock, ms, () => {
        emit({ type: "link.deadline", phase });
        this.#connection.end(reason);
      });
    const { connect_timeout_seconds: open, send_timeout_seconds: send, max_idle_seconds: idle } = settings;
    this.#deadlines = {
      open: fatal("open", open * 1000, new LinkError("open_timeout", `no stream was open after ${open} s`)),
      send: fatal("send", send * 1000, new LinkError("send_timeout", `the server took no answers for ${send} s`)),
      close: fatal("close", CLOSE_TIMEOUT_MS, new LinkError("closed", "the server did not end the stream")),
      age: new Deadline(clock, options.maxAgeMs, () =>
        this.renew(new LinkError("max_age", "the stream reached its age")),
      ),
      idle: new Deadline(clock, idle * 1000, () => {
        if (this.#intake?.busy) this.#deadlines.idle.restart();
        else this.renew(new LinkError("idle", `the stream brought nothing for ${idle} s`));
      }),
      renewal: new Deadline(clock, RENEWAL_WAIT_MS, () => this.#intake?.handOver()),
      start: new Deadline(clock, START_WAIT_MS, () => this.renew(this.#postponed as LinkError)),
    };
    this.#connection.signal.addEventListener("abort", () => {
      for (const deadline of Object.values(this.#deadlines)) deadline.stop();
      this.#receipts.close();
      this.#intake?.abandon();
      this.#sentAll.resolve();
    });
  }

  /** Never rejects. */
  async run(): Promise<StreamEnd> {
    this.#deadlines.open.restart();
    await this.#serve().catch((error) => this.#connection.end(LinkError.from(error)));
    const reason = this.#connection.signal.reason as LinkError;
    if (reason.kind === "keepalive_timeout") this.options.emit({ type: "link.deadline", phase: "keepalive" });
    const upMs = this.#up ? this.options.clock.now() - this.#calledAt : undefined;
    return { reason: this.#leaving ?? reason, upMs, routeId: this.#connection.routeId };
  }

  /** Takes no more work, sends the answers of what finishes soon, and ends. The rest is left to the next stream. */
  renew(reason: LinkError): void {
    // A message that takes longer to arrive than a stream lasts would otherwise begin again on each one, for ever.
    if (this.#firstMessage === "arriving") {
      this.#postponed ??= reason;
      return;
    }
    if (!this.#leaving && !this.#connection.signal.aborted) this.#deadlines.renewal.restart();
    this.#takeNoMore(reason);
  }

  /** Takes no more work, sends the answers of all that is running, and ends. */
  leave(reason: LinkError): void {
    this.#deadlines.renewal.stop();
    this.#takeNoMore(reason);
  }

  /** Ends at once. */
  cut(reason: LinkError): void {
    this.#connection.end(reason);
  }

  #takeNoMore(reason: LinkError): void {
    if (this.#connection.signal.aborted) return;
    if (!this.#leaving || reason.kind === "too_many_pings") this.#leaving = reason;
    if (this.#intake) this.#intake.finish();
    else this.#connection.end(reason);
  }

  async #serve(): Promise<never> {
    const { prime, clock } = this.options;
    const connection = this.#connection;
    const headers = metadataOf(prime);
    await connection.open();
    const binding = await this.options.bindSchema(connection, headers);
    connection.signal.throwIfAborted();

    const intake = this.options.openIntake();
    this.#intake = intake;
    this.#calledAt = clock.now();
    const transactions = createClient(SmartContractService, this.#transport(binding)).run(intake.answers, { headers });
    setImmediate(async () => {
      await connection.ping();
      await sleep(clock, REFUSAL_WAIT_MS, connection.signal);
      this.#markUp();
    });

    for await (const batch of inBatches(transactions)) {
      if (this.#firstMessage !== "here") {
        if (this.#postponed) this.#deadlines.start.restart();
        this.#firstMessage = "awaited";
      }
      for (const transaction of batch) {
        if (!transaction.transactionId) this.#warnOfMissingId(binding);
        else if (intake.accept(transaction)) this.#firstMessage = "here";
        const wait = intake.whenRoom();
        if (wait) await wait;
      }
      // Once our side is closed, the rest is read and dropped: the server's status stands behind it.
      if (this.#leaving) await this.#sentAll.promise;
    }
    throw new LinkError("closed", "the server closed the stream");
  }

  #transport(binding: Binding) {
    const wire = {
      path: binding.path,
      maxReceivedBytes: messageCeiling(this.options.settings.max_transaction_bytes),
      encode: answerEncoder(binding),
      decode: transactionDecoder(binding),
    };
    return createTransport(this.#connection, wire, {
      receipts: this.#receipts,
      onData: () => this.#onData(),
      onWrite: () => this.#setSending(true),
      onFlushed: () => this.#setSending(false),
      onEnd: () => this.#awaitClose(),
      onOver: (reason) => this.#connection.end(reason),
    });
  }

  /** On a slow link one message may take longer than any deadline, so each piece of it counts. */
  #onData(): void {
    if (this.#connection.signal.aborted) return;
    this.#markUp();
    this.#deadlines.idle.restart();
    if (this.#firstMessage === "awaited") this.#firstMessage = "arriving";
    // Our receipts are queued behind what is arriving.
    if (this.#sending && this.#receipts.awaited) this.#setSending(true);
  }

  /** Each call with `true` is progress. */
  #setSending(sending: boolean): void {
    this.#sending = sending && !this.#connection.signal.aborted;
    if (this.#sending) this.#deadlines.send.restart();
    else this.#deadlines.send.stop();
  }

  /** The server cannot end its side before our last answers have reached it. */
  async #awaitClose(): Promise<void> {
    this.#sentAll.resolve();
    this.#setSending(true);
    await this.#receipts.allReceived();
    this.#setSending(false);
    if (!this.#connection.signal.aborted) this.#deadlines.close.restart();
  }

  /** Such a message cannot be answered, and most likely is not what we take it for. */
  #warnOfMissingId({ source }: Binding): void {
    const message = `ignoring transactions without an id: the server's field numbers may differ from ${source}; set proto_path`;
    if (!this.#warned) this.options.emit({ type: "warning", message });
    this.#warned = true;
  }

  #markUp(): void {
    if (this.#up || this.#connection.signal.aborted) return;
    this.#up = true;
    this.#deadlines.open.stop();
    this.#deadlines.age.restart();
    this.#deadlines.idle.restart();
    this.options.onUp();
  }
}
