import { type ClientHttp2Session, type ClientHttp2Stream, connect, type OutgoingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { hostAndPort } from "../../config/address.ts";
import type { Settings } from "../../config/settings.ts";
import { type Clock, Deadline } from "../../runtime/clock.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";
import { type DialOptions, type DialSettings, dial } from "./dial.ts";

/** The most that the server may send ahead of our reading. HTTP/2's default of 64 KiB would starve a distant link. */
const WINDOW_BYTES = 256 * 1024;

export type ConnectionSettings = DialSettings & Pick<Settings, "keepalive_timeout_seconds">;

export interface ConnectionOptions extends Omit<DialOptions, "signal"> {
  readonly settings: ConnectionSettings;
  readonly clock: Clock;
  /** In place of keepalive_seconds, which a strict server makes us lengthen. */
  readonly pingIntervalMs: number;
  /** The server wants no new streams here. Those that are open go on. */
  onGoaway?(reason: string): void;
}

/** One HTTP/2 connection, for one attempt. Whatever ends it is kept as the reason of `signal`. */
export class Connection {
  readonly #controller = new AbortController();
  readonly signal = this.#controller.signal;
  /** Rejects with the LinkError that ended the connection. Race it against setup steps, never against each message. */
  readonly ended: Promise<never>;
  readonly #quiet: Deadline;
  readonly #unanswered: Deadline;
  #session: ClientHttp2Session | undefined;
  #goaway: string | undefined;
  #timesHeard = 0;

  constructor(private readonly options: ConnectionOptions) {
    const { clock, pingIntervalMs, settings } = options;
    const timeout = settings.keepalive_timeout_seconds;
    this.#quiet = new Deadline(clock, pingIntervalMs, () => {
      this.#unanswered.restart();
      this.ping();
    });
    this.#unanswered = new Deadline(clock, timeout * 1000, () => {
      // If our own thread was busy, the answer may be waiting unread. It gets one turn of the event loop.
      const heardBefore = this.#timesHeard;
      setImmediate(() => {
        if (this.#timesHeard !== heardBefore) return;
        this.end(new LinkError("keepalive_timeout", `the link is dead: a ping went unanswered for ${timeout} s`));
      });
    });
    this.ended = new Promise((_, reject) => this.signal.addEventListener("abort", () => reject(this.signal.reason)));
    this.ended.catch(() => {});
  }

  /** Resolves once the peer has sent its SETTINGS. */
  async open(): Promise<void> {
    const socket = await Promise.race([dial({ ...this.options, signal: this.signal }), this.ended]);
    await Promise.race([new Promise<void>((greeted) => this.#startSession(socket, greeted)), this.ended]);
    this.heard();
  }

  request(headers: OutgoingHttpHeaders): ClientHttp2Stream {
    this.signal.throwIfAborted();
    return (this.#session as ClientHttp2Session).request(headers);
  }

  /** Resolves when the peer answers, and never if it does not. */
  ping(): Promise<void> {
    return new Promise((resolve) => {
      try {
        this.#session?.ping((error) => {
          if (error) return;
          this.heard();
          resolve();
        });
      } catch {
        // The session is closing, which its own events report.
      }
    });
  }

  /** Pings are timed from the last thing read. */
  heard(): void {
    this.#timesHeard++;
    this.#unanswered.stop();
    if (this.#goaway === undefined && !this.signal.aborted) this.#quiet.restart();
  }

  /** The first reason given is the one that counts. */
  end(reason: LinkError): void {
    if (this.signal.aborted) return;
    this.#stopPinging();
    this.#controller.abort(reason);
    this.#session?.destroy();
  }

  #stopPinging(): void {
    this.#quiet.stop();
    this.#unanswered.stop();
  }

  #startSession(socket: Socket, onGreeted: () => void): void {
    const { address, settings } = this.options;
    const host =
      address.kind === "unix"
        ? "localhost"
        : hostAndPort({ ...address, host: settings.tls_server_name ?? address.host });
    const session = connect(`${settings.use_tls ? "https" : "http"}://${host}`, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: WINDOW_BYTES },
      // Answers that wait to be sent count against this, and the default of 10 MB is below our own bounds.
      maxSessionMemory: 256,
    });
    this.#session = session;
    let greeted = false;
    const lose = (error?: unknown) =>
      // A status that arrived with the last bytes says more than this does, so it goes first.
      setImmediate(() => this.end(greeted ? this.#lost(error) : notHttp2(error, settings)));
    session.on("error", lose).on("close", lose);
    socket.on("error", lose).on("close", () => lose());
    session.once("remoteSettings", () => {
      greeted = true;
      if (!session.destroyed) session.setLocalWindowSize(WINDOW_BYTES);
      onGreeted();
    });
    session.on("goaway", (_code: number, _lastStream: number, data?: Uint8Array) => {
      if (!greeted) return;
      this.#goaway = Buffer.from(data ?? []).toString("utf8", 0, 200);
      // Neither runtime can ping a session that is closing.
      this.#stopPinging();
      this.options.onGoaway?.(this.#goaway);
    });
    socket.resume();
  }

  #lost(error: unknown): LinkError {
    return error ? LinkError.from(error) : new LinkError("lost", "the server closed the connection");
  }
}

function notHttp2(error: unknown, settings: ConnectionSettings): LinkError {
  const detail = error ? `${codeOf(error)} ${reasonOf(error)}`.trim() : "it closed the connection";
  const remedy = settings.use_tls
    ? "if it wants a client certificate, check tls_client_cert_path and tls_client_key_path"
    : "if this is a TLS port, set use_tls: true";
  return new LinkError(
    "http2",
    `the server did not answer in HTTP/2 (${detail}); ${remedy}; or this is not a gRPC port`,
  );
}
