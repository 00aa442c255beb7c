// A worker's side of one call for state or a step.
import { type Clock, sleep } from "../../runtime/clock.ts";
import { decodeResponse, encodeCall, type RemoteCall } from "../call-messages.ts";
import type { AgentClient } from "./agent-client.ts";

const RETRY_MS = 100;
/** Over a good link, an agent that is there replies sooner than this. */
const PROMPT_MS = 50;

export interface ExchangeOptions<Reply> {
  readonly agent: AgentClient;
  readonly subject: string;
  readonly clock: Clock;
  readonly head: Omit<RemoteCall, "mayHold">;
  /** Throws if the reply is malformed. */
  decodeReply(body: Buffer): Reply;
  /** Asked before each message. If it gives a reply, the call ends with that. */
  interruption(): Reply | undefined;
  /** The time until the reply comes is none of the contract's doing, and must not count toward its timeout. */
  pauseTimeout(): void;
  /** The call cannot be served yet: it is not the job's turn, or there is no agent. This may be said more than once. */
  onBlocked?(): void;
}

/** Sends the request, and asks again until the reply has come. */
export async function exchange<Reply>(request: object, options: ExchangeOptions<Reply>) {
  const { clock, head, interruption, pauseTimeout, onBlocked } = options;
  const body = JSON.stringify(request);
  const cancelPause = clock.after(PROMPT_MS, pauseTimeout);
  // Every step that is stored waits for a commit, so to be told of that would only cost a round trip.
  let mayHold = head.of === "step";
  let agentHasRequest = false;
  try {
    for (;;) {
      const early = interruption();
      if (early) return early;
      const sentAt = clock.now();
      const data: Buffer = encodeCall({ ...head, mayHold }, agentHasRequest ? "" : body);
      const response = await ask(data, options);
      if (response?.do === "read") return response.reply;
      if (response?.do === "abandon") return { abandon: true };
      if (response) agentHasRequest = response.do === "wait";
      if (response?.do === "send") continue;

      pauseTimeout();
      onBlocked?.();
      // A message that the agent has held until its time was over is renewed at once.
      if (mayHold || !response) await sleep(clock, sentAt + RETRY_MS - clock.now());
      mayHold = true;
    }
  } finally {
    cancelPause();
  }
}

/** Undefined if no agent responds. An attempt cannot go on from a response that is malformed. */
async function ask<Reply>(data: Buffer, { agent, subject, head, decodeReply, interruption }: ExchangeOptions<Reply>) {
  try {
    const message = await agent.ask({ subject, run: head.run, data, isUnwanted: () => !!interruption() });
    if (!message) return undefined;
    const [response, body] = decodeResponse(message);
    return response.do === "read" ? { do: response.do, reply: decodeReply(body) } : { do: response.do };
  } catch {
    return { do: "abandon" as const };
  }
}
