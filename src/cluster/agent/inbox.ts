import type { Msg, NatsConnection } from "@nats-io/transport-node";
import type { Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import { decodeCall, pieceBytes, type RemoteCall, withPiece } from "../call-messages.ts";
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
import type { Queue } from "../queue.ts";
import type { Respond } from "./served-calls.ts";
import type { SendReceipt } from "./unrecorded-successes.ts";

export interface InboxListener {
  onBeat(beat: Beat): BeatReply;
  onOtherProtocol(protocol: number): void;
  /** Gives the encoded verdict. */
  onClaim(claim: ClaimRequest): Buffer;
  onReport(reporter: Reporter, report: Report, send: SendReceipt): void;
  onGiveUp(reporter: Reporter, report: Report): void;
  onCall(call: RemoteCall, piece: Buffer, respond: Respond): void;
}

/** Subscribes to all that workers say, and decodes it. */
export function openInbox(connection: NatsConnection, queue: Queue, emit: Emit, listener: InboxListener): void {
  const { beat, claim, report, giveUp, call } = queue.names;
  // A reply goes out on the connection of the moment, which need not be the one that its request came on.
  const reply = (message: Msg, data: string | Buffer) => message.reply && queue.tell(message.reply, data);
  const on = (subject: string, handle: (message: Msg) => void) => {
    let hasWarned = false;
    connection.subscribe(subject, {
      callback: (error, message) => {
        // A refused subscription shows in the queue's fault. An empty message only tries a worker's permissions.
        if (error || message.data.length === 0) return;
        try {
          handle(message);
        } catch {
          const warning = `ignoring messages on ${subject} that cannot be read; is a worker of another version?`;
          if (!hasWarned) emit({ type: "warning", message: warning });
          hasWarned = true;
        }
      },
    });
  };

  on(beat, (message) => {
    const protocol = protocolOf(message.string());
    if (protocol !== PROTOCOL) listener.onOtherProtocol(protocol);
    const answer = protocol === PROTOCOL ? listener.onBeat(decodeBeat(message.string())) : { protocol: PROTOCOL };
    reply(message, JSON.stringify(answer));
  });
  on(claim, (message) => {
    // This makes a worker of the first protocol put the notice back. Later ones do not claim from an agent of another.
    if (protocolOf(message.string()) !== PROTOCOL) reply(message, JSON.stringify({ do: "wait" }));
    else reply(message, listener.onClaim(decodeClaim(message.string())));
  });
  on(report, (message) =>
    listener.onReport(...decodeReport(message.data), (receipt) => reply(message, JSON.stringify(receipt))),
  );
  on(giveUp, (message) => listener.onGiveUp(...decodeReport(message.data)));
  on(call, (message) =>
    listener.onCall(...decodeCall(message.data), (response, rest) => {
      reply(message, withPiece(response, rest, queue.maxPayload));
      return (rest?.length ?? 0) <= pieceBytes(queue.maxPayload);
    }),
  );
}

/** Sends an empty message wherever the agent will publish, so that a missing permission shows before any job meets it. */
export function tryAgentPermissions(queue: Queue): void {
  for (const prefix of [queue.names.jobs, queue.names.urgent]) queue.tell(prefix + TRIAL_JOB);
}
