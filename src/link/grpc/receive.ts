import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { validateResponse, validateTrailer } from "@connectrpc/connect/protocol-grpc";
import { LinkError } from "../error.ts";
import type { Connection } from "../net/connection.ts";
import { FrameReader } from "./frames.ts";

/** Reading from the socket pauses once this much has arrived that nobody has asked for yet. */
const UNREAD_BYTES = 64 * 1024;

const MOST_IN_BATCH = 256;

export interface ReceiveOptions<Message> {
  readonly stream: ClientHttp2Stream;
  readonly connection: Connection;
  readonly maxReceivedBytes: number;
  decode(bytes: Buffer): Message;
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
      for (let bytes = frames.take(); bytes; bytes = frames.take())
        if (batch.push(decode(bytes)) === MOST_IN_BATCH) break;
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

function watchStatus(stream: ClientHttp2Stream, end: (reason: unknown) => void): void {
  let head = new Headers();
  /** `isLast` throws the server's status if it is an error. */
  const check = (isLast: () => boolean) => {
    try {
      if (isLast()) end(new LinkError("closed", "the server closed the stream"));
    } catch (error) {
      end(error);
    }
  };
  stream.on("response", (headers) =>
    check(() => {
      head = webHeaders(headers);
      const { foundStatus, headerError } = validateResponse(Number(headers[":status"]), head);
      if (headerError) throw headerError;
      if (!foundStatus && !head.get("content-type")?.startsWith("application/grpc")) {
        throw new LinkError(
          "status",
          "the server answered, but not in gRPC; check that the address is Prime's gRPC port",
        );
      }
      return foundStatus;
    }),
  );
  stream.on("trailers", (trailers) =>
    check(() => {
      validateTrailer(webHeaders(trailers), head);
      return true;
    }),
  );
  // A lost connection takes its streams with it and knows the better reason, so it gets two turns' head start.
  const onBroken = () =>
    setImmediate(setImmediate, () =>
      end(new LinkError("lost", `the stream was reset (HTTP/2 code ${stream.rstCode ?? 0})`)),
    );
  stream.on("error", onBroken).on("close", onBroken).on("aborted", onBroken).on("end", onBroken);
}

function webHeaders(headers: IncomingHttpHeaders): Headers {
  const fields = Object.entries(headers).filter(([name]) => !name.startsWith(":"));
  return new Headers(fields.map(([name, value]): [string, string] => [name, String(value)]));
}
