import { type ClientHttp2Session, connect } from "node:http2";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { hostAndPort } from "../../config/address.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { LinkError } from "../error.ts";
import { type DialOptions, type DialSettings, dial } from "./dial.ts";
import { FrameEditor } from "./frame-editor.ts";
import { type Goaway, takeOutGoaways } from "./goaway.ts";
import type { Route } from "./routes.ts";
import { SendWindow } from "./send-window.ts";

/** The most that the server may send ahead of our reading. HTTP/2's default of 64 KiB would starve a distant link. */
const WINDOW_BYTES = 256 * 1024;

export interface SessionListener {
  /** Bytes came from the server, whatever they are. */
  onBytes(): void;
  onGoaway(goaway: Goaway): void;
  onLost(reason: LinkError): void;
}

export interface SessionOptions extends DialOptions {
  readonly runtime?: Pick<Runtime, "missesWindowChanges"> | undefined;
}

/** An HTTP/2 session whose handshakes are all done. */
export interface Session {
  readonly route: Route;
  readonly http2: ClientHttp2Session;
  /** Call it for each stream that is opened. */
  onStream(id: number): void;
  /** The socket below TLS, if there is TLS. */
  readonly carrier: Socket | undefined;
  /** Whoever takes the session sets this, in the same turn of the event loop. */
  listener?: SessionListener;
}

/** Resolves once the peer has sent its SETTINGS. The session lasts until the signal aborts. */
export async function openSession(route: Route, options: SessionOptions): Promise<Session> {
  const { settings, signal } = options;
  const { socket, carrier } = await dial(route, options);
  signal.throwIfAborted();
  const greeting = Promise.withResolvers<Session>();

  const goaways = takeOutGoaways((goaway) => {
    greeting.reject(goaway.reason);
    // The frames that came before it are delivered first.
    setImmediate(() => session.listener?.onGoaway(goaway));
  });
  const window = options.runtime?.missesWindowChanges ? new SendWindow() : undefined;
  const tapped = tap(socket);
  const editor = new FrameEditor({ ...goaways, ...window?.edits }, (bytes) => tapped.push(bytes) || socket.pause());
  socket.on("data", (chunk: Buffer) => {
    editor.push(chunk);
    session.listener?.onBytes();
  });
  const { target } = route;
  const host = target ? hostAndPort({ ...target, host: settings.tls_server_name ?? target.host }) : "localhost";
  const http2 = connect(`${settings.use_tls ? "https" : "http"}://${host.replace(/%.*\]/, "]")}`, {
    createConnection: () => tapped,
    settings: { enablePush: false, initialWindowSize: WINDOW_BYTES },
    // Answers that wait to be sent count against this, and the default of 10 MB is below our own bounds.
    maxSessionMemory: 256,
  });
  const onStream = (id: number) => {
    for (const frame of window?.onStream(id) ?? []) editor.insert(frame);
  };
  const session: Session = { route, http2, carrier, onStream };

  const lose = (error?: unknown) =>
    // A status that arrived with the last bytes says more than this does, so it goes first.
    setImmediate(() => {
      greeting.reject(notHttp2(error, settings));
      session.listener?.onLost(
        error ? LinkError.from(error) : new LinkError("lost", "the server closed the connection"),
      );
    });
  http2.on("error", lose).on("close", lose);
  socket.on("error", lose).on("end", lose);
  socket.on("close", () => lose());
  // The signal may abort within one of the session's own events. Deno would then free the session and go on reading it.
  signal.addEventListener("abort", () => setImmediate(() => http2.destroy()));
  http2.once("remoteSettings", () => {
    if (!http2.destroyed) http2.setLocalWindowSize(WINDOW_BYTES);
    greeting.resolve(session);
  });
  socket.resume();
  return await greeting.promise;
}

/** Stands between a socket and its session. Given the socket itself, a runtime reads it where we cannot see the bytes. */
function tap(socket: Socket): Duplex {
  const tapped = new Duplex({
    read: () => socket.resume(),
    // The socket reports a failed write by itself.
    write: (chunk, _encoding, done) => socket.write(chunk, () => done()),
    writev: (writes, done) => socket.write(Buffer.concat(writes.map(({ chunk }) => chunk)), () => done()),
  });
  return tapped.on("error", () => {});
}

function notHttp2(error: unknown, settings: DialSettings): LinkError {
  const detail = error ? `${codeOf(error)} ${reasonOf(error)}`.trim() : "it closed the connection";
  const remedy = settings.use_tls
    ? "if it wants a client certificate, check tls_client_cert_path and tls_client_key_path"
    : "if this is a TLS port, set use_tls: true";
  return new LinkError(
    "http2",
    `the server did not answer in HTTP/2 (${detail}); ${remedy}; or this is not a gRPC port`,
  );
}
