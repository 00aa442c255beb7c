import type { ClientHttp2Stream } from "node:http2";
import { Code, ConnectError, createContextValues, type Transport } from "@connectrpc/connect";
import { requestHeader } from "@connectrpc/connect/protocol-grpc";
import { LinkError } from "../error.ts";
import type { Connection } from "../net/connection.ts";
import type { Receipts } from "../net/receipts.ts";
import { type Decode, joinFrames } from "./frames.ts";
import { receive } from "./receive.ts";

/** Messages that are waiting are joined into writes of about this size. */
const WRITE_BYTES = 64 * 1024;

/** How one method looks on the wire. */
export interface Wire<Sent, Received> {
  readonly path: string;
  readonly maxReceivedBytes: number;
  encode(message: Sent): Uint8Array;
  readonly decode: Decode<Received>;
}

export interface CallWatcher {
  /** Paces what is sent. */
  readonly receipts: Receipts;
  /** Some bytes of a message have come. */
  onData(): void;
  /** A write was begun, and the one before it is through. */
  onWrite(): void;
  /** Everything so far is through. */
  onFlushed(): void;
  /** Our side of the stream is closed. What was written may still be on its way. */
  onEnd(): void;
  /** The server's side is over. A reader that is paused for backpressure would not notice by itself. */
  onOver(reason: LinkError): void;
}

/**
 * Carries one streaming call of a generated Connect client over our own connection. Connect still builds the headers
 * and reads the status. Its stock transport is not used for two reasons: the path and field numbers have to come from
 * the user's schema, and its pipeline, with a system call for each message, costs more than the whole rest of the agent.
 */
export function createTransport<Sent, Received>(
  connection: Connection,
  wire: Wire<Sent, Received>,
  watcher?: CallWatcher,
): Transport {
  return {
    unary: () => Promise.reject(new ConnectError("only streaming calls are supported", Code.Unimplemented)),
    async stream(method, _signal, _timeoutMs, header, input) {
      const metadata = Object.fromEntries(requestHeader(true, undefined, header));
      const call = { ":method": "POST", ":path": wire.path, "grpc-accept-encoding": "gzip" };
      const stream = connection.request({ ...call, ...metadata });
      const message = receive({
        stream,
        connection,
        ...wire,
        onData: watcher?.onData,
        onOver: watcher?.onOver,
      }) as AsyncIterable<never>;
      send(stream, input as AsyncIterable<Sent>, wire, watcher).catch((error) => connection.end(LinkError.from(error)));
      const context = { contextValues: createContextValues(), header: new Headers(), trailer: new Headers() };
      return { stream: true, service: method.parent, method, message, ...context };
    },
  };
}

/**
 * Gives its true type to what a client on this transport yields. The client's wrapper costs about 10 µs an item, a
 * quarter of a whole transaction, so each item is all the messages that were waiting.
 */
export function inBatches<Message>(responses: AsyncIterable<Message>): AsyncIterable<Message[]> {
  return responses as AsyncIterable<Message[]>;
}

async function send<Sent>(
  stream: ClientHttp2Stream,
  messages: AsyncIterable<Sent>,
  { encode }: Pick<Wire<Sent, unknown>, "encode">,
  watcher: CallWatcher | undefined,
): Promise<void> {
  let waiting: Uint8Array[] = [];
  let waitingBytes = 0;
  let flushing: Promise<void> | undefined;

  const flush = async () => {
    // Lets the messages that are already queued join this write. No timer is involved.
    await new Promise((resolve) => process.nextTick(resolve));
    while (waiting.length > 0) {
      const bytes = joinFrames(waiting);
      [waiting, waitingBytes] = [[], 0];
      for (let offset = 0; offset < bytes.length && stream.writable; ) {
        const piece = bytes.subarray(offset, offset + Math.min(2 * WRITE_BYTES, watcher?.receipts.span ?? WRITE_BYTES));
        offset += piece.length;
        watcher?.onWrite();
        // A failed write also fails the stream, which the receiving side reports with the better reason.
        await new Promise((resolve) => stream.write(piece, resolve));
        const wait = watcher?.receipts.wrote(piece.length);
        if (wait) await wait;
      }
    }
    watcher?.onFlushed();
    flushing = undefined;
  };

  for await (const message of messages) {
    const bytes = encode(message);
    waiting.push(bytes);
    waitingBytes += bytes.length;
    flushing ??= flush();
    if (waitingBytes >= WRITE_BYTES) await flushing;
  }
  await flushing;
  if (stream.writable) stream.end();
  watcher?.onEnd();
}
