import type { ClientHttp2Stream } from "node:http2";
import { LinkError } from "../error.ts";
import type { Connection } from "../net/connection.ts";
import { type Decode, FrameReader } from "./frames.ts";
import { watchStatus } from "./status.ts";

/** Reading from the socket pauses once this much has arrived that nobody has asked for yet. */
const UNREAD_BYTES = 64 * 1024;

const MOST_IN_BATCH = 256;
/** A batch is closed once it holds this much. Few bytes may inflate to many large messages. */
const BATCH_BYTES = 1024 * 1024;

export interface ReceiveOptions<Message> {
  readonly stream: ClientHttp2Stream;
  readonly connection: Connection;
  readonly maxReceivedBytes: number;
  readonly decode: Decode<Message>;
  onData?: (() => void) | undefined;
  onOver?: ((reason: LinkError) => void) | undefined;
}

/**
 * The messages of a call, as many at a time as have arrived. It always ends by throwing a LinkError: to us, a clean end
 * is one more reason to redial.
 */
export function receive<Message>(options: ReceiveOptions<Message>): AsyncIterable<Message[]> {
  const { stream, connection, decode } = options;
  const frames = new FrameReader(options.maxReceivedBytes);
  let paused = false;
  let wake: (() => void) | undefined;
  let over: LinkError | undefined;

  const end = (reason: unknown) => {
    over ??= LinkError.from(reason);
    options.onOver?.(over);
    wake?.();
  };
  watchStatus(stream, end);
  stream.on("response", (headers) => {
    frames.encoding = String(headers["grpc-encoding"] ?? "identity");
  });
  connection.signal.addEventListener("abort", () => end(connection.signal.reason));
  stream.on("data", (chunk: Buffer) => {
    options.onData?.();
    frames.push(chunk);
    if (wake) wake();
    else if (frames.size >= UNREAD_BYTES && !paused) {
      paused = true;
      stream.pause();
    }
  });

  const next = async (): Promise<IteratorResult<Message[]>> => {
    for (;;) {
      if (over) throw over;
      const batch: Message[] = [];
      let size = 0;
      const addToBatch = (bytes: Buffer, start: number, end: number) => {
        size += end - start;
        return batch.push(decode(bytes, start, end));
      };
      while (size < BATCH_BYTES && batch.length < MOST_IN_BATCH && frames.take(addToBatch));
      if (batch.length > 0) return { done: false, value: batch };
      if (paused) stream.resume();
      paused = false;
      // Waking after the event loop has delivered all that is there takes many messages for the price of one.
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
      wake = undefined;
      await new Promise((resolve) => setImmediate(resolve));
    }
  };
  return { [Symbol.asyncIterator]: () => ({ next }) };
}
