import type { ClientHttp2Stream, OutgoingHttpHeaders } from "node:http2";
import type { Settings } from "../../config/settings.ts";
import type { Clock } from "../../runtime/clock.ts";
import { LinkError } from "../error.ts";
import type { DialSettings } from "./dial.ts";
import type { Goaway } from "./goaway.ts";
import { Keepalive } from "./keepalive.ts";
import { raceRoutes } from "./race.ts";
import { type DialStep, type RouteOptions, routesTo } from "./routes.ts";
import { openSession, type Session, type SessionOptions } from "./session.ts";

export type ConnectionSettings = DialSettings & Pick<Settings, "keepalive_timeout_seconds">;

export interface ConnectionOptions extends RouteOptions, Pick<SessionOptions, "runtime"> {
  readonly settings: ConnectionSettings;
  readonly clock: Clock;
  /** In place of keepalive_seconds, which a strict server makes us lengthen. */
  readonly pingIntervalMs: number;
  /** The server wants no new streams here. Those that are open go on, unless the connection ends too. */
  onGoaway?(reason: LinkError): void;
}

/** One HTTP/2 connection, for one attempt. Whatever ends it is kept as the reason of `signal`. */
export class Connection {
  readonly #controller = new AbortController();
  readonly signal = this.#controller.signal;
  /** Rejects with the LinkError that ended the connection. Race it against setup steps, never against each message. */
  readonly #ended: Promise<never>;
  readonly #keepalive: Keepalive;
  #session: Session | undefined;
  #newestStream: ClientHttp2Stream | undefined;

  constructor(private readonly options: ConnectionOptions) {
    const timeout = options.settings.keepalive_timeout_seconds;
    this.#keepalive = new Keepalive({
      clock: options.clock,
      intervalMs: options.pingIntervalMs,
      timeoutMs: timeout * 1000,
      ping: () => this.ping(),
      onDead: () =>
        this.end(new LinkError("keepalive_timeout", `the link is dead: a ping went unanswered for ${timeout} s`)),
    });
    this.#ended = new Promise((_, reject) => this.signal.addEventListener("abort", () => reject(this.signal.reason)));
    this.#ended.catch(() => {});
  }

  /** Which of the server's routes it took, once it is open. */
  get routeId(): string | undefined {
    return this.#session?.route.id;
  }

  /** Resolves once the peer has sent its SETTINGS. */
  async open(): Promise<void> {
    const { clock, settings, runtime } = this.options;
    const onStep = firstTimeOnly(this.options.onStep);
    const session = await raceRoutes({
      routes: await Promise.race([routesTo({ ...this.options, onStep }), this.#ended]),
      clock,
      signal: this.signal,
      open: (route, signal) => openSession(route, { settings, runtime, signal, onStep }),
    });
    this.signal.throwIfAborted();
    this.#session = session;
    session.listener = {
      onBytes: () => this.#keepalive.heard(),
      onGoaway: (goaway) => this.#onGoaway(goaway),
      onLost: (reason) => this.end(reason),
    };
    this.#keepalive.start(session.carrier);
  }

  request(headers: OutgoingHttpHeaders): ClientHttp2Stream {
    this.signal.throwIfAborted();
    const session = this.#session as Session;
    const stream = session.http2.request(headers);
    // The runtime first has to send the stream's HEADERS.
    setImmediate(() => stream.id === undefined || this.signal.aborted || session.onStream(stream.id));
    this.#newestStream = stream;
    return stream;
  }

  /** Resolves when the peer answers, and never if it does not. */
  ping(): Promise<void> {
    return new Promise((resolve) => {
      try {
        this.#session?.http2.ping((error) => error || resolve());
      } catch {
        // The session is closing, which its own events report.
      }
    });
  }

  /**
   * Calls back when the peer has read all that was written so far. It sends a SETTINGS that changes nothing, which must
   * be acknowledged (RFC 9113, 6.5.3). A ping would do as well, but servers punish frequent pings.
   */
  askForReceipt(onReceipt: () => void): void {
    try {
      this.#session?.http2.settings({}, (error) => error || onReceipt());
    } catch {
      // The session is closing, which its own events report.
    }
  }

  /** The first reason given is the one that counts. */
  end(reason: LinkError): void {
    if (this.signal.aborted) return;
    this.#keepalive.stop();
    this.#controller.abort(reason);
  }

  #onGoaway({ reason, graceful, lastStreamId }: Goaway): void {
    this.options.onGoaway?.(reason);
    if (!graceful || lastStreamId < (this.#newestStream?.id ?? 0)) this.end(reason);
  }
}

/** Several routes may take the same step, and it is news only once. */
function firstTimeOnly(onStep: RouteOptions["onStep"]): (step: DialStep, detail: string) => void {
  const taken = new Set<DialStep>();
  return (step, detail) => {
    if (!taken.has(step)) onStep?.(step, detail);
    taken.add(step);
  };
}
