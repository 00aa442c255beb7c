// How a large message crosses NATS. Sent whole, it would hold up the beats behind it, and a slow link would pass for a
// dead one. So a worker uploads a large request in pieces, and fetches a large reply in pieces.
import * as v from "valibot";
import { pack, unpack } from "./messages.ts";

/** A message up to this size goes whole, in one round trip. */
const SMALL_BYTES = 4096;
/** Room for a head, in a message that is otherwise filled with a piece. */
const HEAD_BYTES = 256;
/** Above the largest request that the limits of state and NATS's max_payload allow. */
const MOST_UPLOAD_BYTES = 128 * 1024 * 1024;
/** Pieces use the subject of the message that they belong to. This first byte tells them from whole messages. */
const MARK = Buffer.from("@");

/** `run` is the attempt that the transfer is for, and `id` tells it from that attempt's others. */
const TRANSFER = { run: v.string(), id: v.string() };

const FROM_WORKER = v.variant("op", [
  /** A piece of a request follows. */
  v.object({ op: v.literal("put"), ...TRANSFER, at: v.pipe(v.number(), v.maxValue(MOST_UPLOAD_BYTES)) }),
  /** Stands for the request that has been uploaded. */
  v.object({ op: v.literal("use"), ...TRANSFER }),
  /** Asks for a piece of a reply. */
  v.object({ op: v.literal("get"), ...TRANSFER, at: v.number(), bytes: v.number() }),
]);

const FROM_AGENT = v.variant("op", [
  /** Stands for a reply that is to be fetched. */
  v.object({ op: v.literal("fetch"), id: v.string(), bytes: v.number() }),
  /** After a `get`, the piece follows. */
  v.object({ op: v.literal("ok") }),
  /** The agent does not have the transfer, as after a restart, so the worker must begin again. */
  v.object({ op: v.literal("unknown") }),
]);

export type WorkerPiece = v.InferOutput<typeof FROM_WORKER>;
export type AgentPiece = v.InferOutput<typeof FROM_AGENT>;

export const isSmall = (data: Uint8Array, maxPayload: number): boolean =>
  data.length <= Math.min(SMALL_BYTES, maxPayload);

export const mostPieceBytes = (maxPayload: number): number => Math.max(1, maxPayload - HEAD_BYTES);

export const isPiece = (data: Uint8Array): boolean => data[0] === MARK[0];

export function encodePiece(head: WorkerPiece | AgentPiece, piece: Buffer | string = ""): Buffer {
  return Buffer.concat([MARK, pack(head, piece)]);
}

// Each of these throws on a malformed message.
export const decodeWorkerPiece = (data: Uint8Array) => unpack(FROM_WORKER, data.subarray(MARK.length));
export const decodeAgentPiece = (data: Uint8Array) => unpack(FROM_AGENT, data.subarray(MARK.length));
