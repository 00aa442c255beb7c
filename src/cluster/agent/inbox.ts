import type { Msg, NatsConnection } from "@nats-io/transport-node";
import type { Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import { decodeCall, encodeResponse, type RemoteCall } from "../call-messages.ts";
import {
  type Beat,
  type BeatReply,
  type ClaimRequest,
  decodeBeat,
  decodeClaim,
  decodeReport,
  PROTOCOL,
  protocolOf,
  type Reporter,
  TRIAL_JOB,
} from "../messages.ts";
import { decodeWorkerPiece, isPiece, isSmall } from "../piece-messages.ts";
import type { Queue } from "../queue.ts";
import type { Respond } from "./served-calls.ts";
import { type Transfers, UNKNOWN_TRANSFER } from "./transfers.ts";
import type { SendReceipt } from "./unrecorded-successes.ts";

export interface InboxOptions {
  readonly queue: Queue;
  readonly transfers: Transfers;
  readonly emit: Emit;
  /** A piece has come or gone for this attempt, so its worker is alive. */
  onPiece(run: string): void;
  onBeat(beat: Beat): BeatReply;
  onOtherProtocol(protocol: number): void;
  /** Gives the encoded verdict. */
  onClaim(claim: ClaimRequest): Buffer;
  onReport(reporter: Reporter, report: Report, send: SendReceipt): void;
  onGiveUp(reporter: Reporter, report: Report): void;
  onCall(call: RemoteCall, request: Buffer, respond: Respond): void;
}

/** A reply that is given the attempt's `run` may be of any size. */
type Reply = (data: string | Buffer, run?: string) => void;
type Handler = (data: Buffer, reply: Reply) => void;

/** Subscribes to all that workers say, and decodes it. */
export function openInbox(connection: NatsConnection, options: InboxOptions): void {
  const { names } = options.queue;
  const on = (subject: string, handle: Handler) => {
    let hasWarned = false;
    connection.subscribe(subject, {
      callback: (error, message) => {
        // A refused subscription shows in the queue's fault. An empty message only tries a worker's permissions.
        if (error || message.data.length === 0) return;
        try {
          receive(message, handle, options);
        } catch {
          const warning = `ignoring messages on ${subject} that cannot be read; is a worker of another version?`;
          if (!hasWarned) options.emit({ type: "warning", message: warning });
          hasWarned = true;
        }
      },
    });
  };

  on(names.beat, (data, reply) => {
    const text = data.toString();
    const protocol = protocolOf(text);
    if (protocol !== PROTOCOL) options.onOtherProtocol(protocol);
    reply(JSON.stringify(protocol === PROTOCOL ? options.onBeat(decodeBeat(text)) : { protocol: PROTOCOL }));
  });
  on(names.claim, (data, reply) => {
    // This makes a worker of the first protocol put the notice back. Later ones do not claim from an agent of another.
    if (protocolOf(data.toString()) !== PROTOCOL) return reply(JSON.stringify({ do: "wait" }));
    const claim = decodeClaim(data.toString());
    reply(options.onClaim(claim), claim.run);
  });
  on(names.report, (data, reply) =>
    options.onReport(...decodeReport(data), (receipt) => reply(JSON.stringify(receipt))),
  );
  on(names.giveUp, (data, reply) => {
    options.onGiveUp(...decodeReport(data));
    reply("{}");
  });
  on(names.call, (data, reply) => {
    const [call, request] = decodeCall(data);
    options.onCall(call, request, (...response) => reply(encodeResponse(...response), call.run));
  });
}

/** Deals with pieces, so that the handler sees only whole messages. */
function receive(message: Msg, handle: Handler, { queue, transfers, onPiece }: InboxOptions): void {
  // A reply goes out on the connection of the moment, which need not be the one that its request came on.
  const reply: Reply = (data, run) => {
    if (!message.reply) return;
    const isLarge = run !== undefined && typeof data !== "string" && !isSmall(data, queue.maxPayload);
    queue.tell(message.reply, isLarge ? transfers.keepReply(run, data) : data);
  };
  if (!isPiece(message.data)) return handle(Buffer.from(message.data), reply);

  const [head, piece] = decodeWorkerPiece(message.data);
  onPiece(head.run);
  if (head.op === "put") return reply(transfers.put(head, piece));
  if (head.op === "get") return reply(transfers.get(head));
  const request = transfers.takeRequest(head);
  if (request) handle(request, reply);
  else reply(UNKNOWN_TRANSFER);
}

/** Sends an empty message wherever the agent will publish, so that a missing permission shows before any job meets it. */
export function tryAgentPermissions(queue: Queue): void {
  for (const prefix of [queue.names.jobs, queue.names.urgent]) queue.tell(prefix + TRIAL_JOB);
}
