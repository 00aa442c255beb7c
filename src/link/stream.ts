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
import type { Binding } from "./schema/binding.ts";

/** An accepted stream may stay silent, so it counts as up when no refusal has come this long after a ping's answer. */
const REFUSAL_WAIT_MS = 250;
/** How long the server gets to end its side, once ours is closed. */
const CLOSE_TIMEOUT_MS = 3000;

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
  readonly #deadlines: Record<Exclude<DeadlinePhase, "keepalive"> | "age" | "idle", Deadline>;
  readonly #sentAll = Promise.withResolvers<void>();
  #intake: Intake | undefined;
  #calledAt = 0;
  #up = false;
  #warned = false;
  #leaving: LinkError | undefined;

  constructor(private readonly options: StreamOptions) {
    const { clock, settings, emit } = options;
    this.#connection = new Connection({ ...options, onGoaway: (reason) => this.leave(goaway(reason)) });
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
        this.leave(new LinkError("max_age", "the stream reached its age")),
      ),
      idle: new Deadline(clock, idle * 1000, () => {
        if (this.#intake?.busy) this.#deadlines.idle.restart();
        else this.leave(new LinkError("idle", `the stream brought nothing for ${idle} s`));
      }),
    };
    this.#connection.signal.addEventListener("abort", () => {
      for (const deadline of Object.values(this.#deadlines)) deadline.stop();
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
    return { reason: this.#leaving ?? reason, upMs: this.#up ? this.options.clock.now() - this.#calledAt : undefined };
  }

  /** Takes no more work, sends the answers of what is running, and ends. */
  leave(reason: LinkError): void {
    if (this.#connection.signal.aborted) return;
    if (!this.#leaving || reason.kind === "too_many_pings") this.#leaving = reason;
    if (this.#intake) this.#intake.finish();
    else this.#connection.end(reason);
  }

  /** Ends at once. */
  cut(reason: LinkError): void {
    this.#connection.end(reason);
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
      this.#markUp();
      this.#deadlines.idle.restart();
      for (const transaction of batch) {
        if (transaction.transactionId) intake.accept(transaction);
        else this.#warnOfMissingId(binding);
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
    const { send, close } = this.#deadlines;
    const live = () => !this.#connection.signal.aborted;
    return createTransport(this.#connection, wire, {
      onWrite: () => live() && send.restart(),
      onFlushed: () => send.stop(),
      onEnd: () => {
        if (live()) close.restart();
        this.#sentAll.resolve();
      },
      onOver: (reason) => this.#connection.end(reason),
    });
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

function goaway(reason: string): LinkError {
  if (reason === "too_many_pings") return new LinkError(reason, "the server sent GOAWAY too_many_pings");
  return new LinkError("goaway", `the server sent GOAWAY${reason && ` ${JSON.stringify(reason)}`}`);
}
