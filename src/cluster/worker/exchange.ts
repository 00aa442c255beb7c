// A worker's side of one call for state or a step.
import { type Clock, sleep } from "../../runtime/clock.ts";
import type { StepReply } from "../../transaction/steps.ts";
import { decodeReply, decodeResponse, type RemoteCall, withPiece } from "../call-messages.ts";
import { type Queue, REQUEST_TIMEOUT_MS } from "../queue.ts";

const RETRY_MS = 100;
/** An agent that is there responds sooner than this. */
const PROMPT_MS = 50;

export interface ExchangeOptions {
  readonly queue: Queue;
  readonly clock: Clock;
  readonly head: Pick<RemoteCall, "worker" | "job" | "run" | "of" | "number">;
  /** Asked before each message. If it gives a reply, the call ends with that. */
  interruption(): StepReply | undefined;
  /** The reply is late, for a reason that is none of the contract's. */
  onLate(): void;
  /** The call waits, for its turn or for an agent. */
  onWait(): void;
}

/** Sends the request, and repeats it until the whole reply has come. */
export async function exchange(request: object, options: ExchangeOptions): Promise<StepReply> {
  const { queue, clock, head, interruption, onLate, onWait } = options;
  const body = Buffer.from(JSON.stringify(request));
  // Every step that is stored waits for a commit, so to be told of that would only cost a round trip.
  const call = { ...head, isWaiting: head.of === "step", requestBytes: body.length, requestAt: 0, replyAt: 0 };
  let pieces: Buffer[] = [];
  for (let hasWaited = false; ; ) {
    const early = interruption();
    if (early) return early;
    const sentAt = clock.now();
    const cancelLate = clock.after(PROMPT_MS, onLate);
    const [response, piece] = (await ask(queue, call, body)) ?? [];
    cancelLate();
    if (response?.do === "abandon") return { abandon: true };
    if (response?.do === "send") [call.requestAt, call.replyAt, pieces] = [response.requestAt, 0, []];
    else if (response?.do === "read" && piece) {
      pieces.push(piece);
      call.replyAt += piece.length;
      call.requestAt = body.length;
      if (call.replyAt >= response.replyBytes) return readReply(Buffer.concat(pieces));
    } else {
      if (!hasWaited) {
        onLate();
        onWait();
      }
      // A request that the agent held until its time was over is renewed at once.
      if (call.isWaiting || !response) await sleep(clock, Math.max(0, sentAt + RETRY_MS - clock.now()));
      call.isWaiting = hasWaited = true;
    }
  }
}

/** Undefined if no agent answers. */
async function ask({ connection, names, maxPayload }: Queue, call: RemoteCall, body: Buffer) {
  const data = withPiece(call, body.subarray(call.requestAt), maxPayload);
  return await connection
    ?.request(names.call, data, { timeout: REQUEST_TIMEOUT_MS })
    .then((message) => decodeResponse(message.data))
    .catch(() => undefined);
}

function readReply(whole: Buffer): StepReply {
  try {
    return decodeReply(whole);
  } catch {
    return { abandon: true };
  }
}
