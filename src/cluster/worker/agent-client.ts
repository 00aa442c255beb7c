import { type Clock, sleep } from "../../runtime/clock.ts";
import { decodeAgentPiece, encodePiece, isPiece, isSmall, mostPieceBytes } from "../piece-messages.ts";
import type { Queue } from "../queue.ts";
import { REQUEST_TIMEOUT_MS } from "../timing.ts";
import { Pacer } from "./pacer.ts";

const RETRY_MS = 250;
/** These tries outlast a move to another node, so that a transfer goes on where it was. */
const TRIES_OF_A_PIECE = 12;
const LONGEST_TIMEOUT_MS = 16_000;

export interface AgentRequest {
  readonly subject: string;
  /** The attempt that it is about. */
  readonly run: string;
  readonly data: Buffer;
  /** Once this is true, nothing is repeated and no more pieces are sent. */
  isUnwanted(): boolean;
}

/** Makes a worker's requests of the agent. Either a request or its reply may be of any size. */
export class AgentClient {
  /** When the agent last responded to anything. */
  heardAt = Number.NEGATIVE_INFINITY;
  readonly #pacer: Pacer;
  #uploadCount = 0;

  constructor(private readonly options: { readonly queue: Queue; readonly clock: Clock }) {
    this.#pacer = new Pacer(options.clock);
  }

  /** Undefined if the whole reply has not come. The agent may have acted on the request all the same. */
  async ask(request: AgentRequest, timeoutMs = REQUEST_TIMEOUT_MS): Promise<Buffer | undefined> {
    const data = isSmall(request.data, this.options.queue.maxPayload) ? request.data : await this.#upload(request);
    const reply = data && (await this.#send(request.subject, data, timeoutMs));
    if (!reply || !isPiece(reply)) return reply;
    const [head] = decodeAgentPiece(reply);
    return head.op === "fetch" ? await this.#fetch(request, head) : undefined;
  }

  /** Repeats the request until it has a reply, or is unwanted. */
  async askUntilAnswered(request: AgentRequest): Promise<Buffer | undefined> {
    const { clock } = this.options;
    for (let timeoutMs = REQUEST_TIMEOUT_MS; ; ) {
      const sentAt = clock.now();
      const reply = await this.ask(request, timeoutMs);
      if (reply || request.isUnwanted()) return reply;
      // On a slow link, requests that are repeated too soon only stand in their own way.
      if (clock.now() - sentAt > timeoutMs / 2) timeoutMs = Math.min(2 * timeoutMs, LONGEST_TIMEOUT_MS);
      await sleep(clock, RETRY_MS);
      if (request.isUnwanted()) return undefined;
    }
  }

  /** Gives the message that stands for the request. */
  async #upload(request: AgentRequest): Promise<Buffer | undefined> {
    const { run, data } = request;
    const id = String(++this.#uploadCount);
    for (let at = 0; at < data.length; ) {
      const sent = await this.#sendPiece(request, data.length - at, (bytes) =>
        encodePiece({ op: "put", run, id, at }, data.subarray(at, at + bytes)),
      );
      if (!sent) return undefined;
      at += sent.bytes;
    }
    return encodePiece({ op: "use", run, id });
  }

  async #fetch(request: AgentRequest, reply: { id: string; bytes: number }): Promise<Buffer | undefined> {
    const pieces: Buffer[] = [];
    for (let at = 0; at < reply.bytes; ) {
      const sent = await this.#sendPiece(request, reply.bytes - at, (bytes) =>
        encodePiece({ op: "get", run: request.run, id: reply.id, at, bytes }),
      );
      if (!sent || sent.piece.length !== sent.bytes) return undefined;
      pieces.push(sent.piece);
      at += sent.bytes;
    }
    return Buffer.concat(pieces);
  }

  /** Moves one piece, either way. Gives its size and what the agent sent with its response, unless the transfer is lost. */
  async #sendPiece({ subject, isUnwanted }: AgentRequest, leftBytes: number, encode: (bytes: number) => Buffer) {
    const { queue, clock } = this.options;
    for (let tries = 0; tries < TRIES_OF_A_PIECE && !isUnwanted(); tries++) {
      const sent = await this.#pacer.pace(Math.min(leftBytes, mostPieceBytes(queue.maxPayload)), async (bytes) => {
        const response = await this.#send(subject, encode(bytes), REQUEST_TIMEOUT_MS);
        return response && { bytes, response };
      });
      if (sent) {
        const [{ op }, piece] = decodeAgentPiece(sent.response);
        return op === "ok" ? { bytes: sent.bytes, piece } : undefined;
      }
      await sleep(clock, RETRY_MS);
    }
    return undefined;
  }

  async #send(subject: string, data: Buffer, timeoutMs: number): Promise<Buffer | undefined> {
    const message = await this.options.queue.ask(subject, data, timeoutMs);
    if (!message) return undefined;
    this.heardAt = this.options.clock.now();
    return Buffer.from(message.data);
  }
}
