import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { Settings } from "../../config/settings.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";
import { openTunnel } from "./proxy.ts";
import type { Route, RouteOptions } from "./routes.ts";
import type { TlsFiles } from "./tls.ts";

export type DialSettings = TlsFiles & Pick<Settings, "use_tls" | "tls_server_name" | "keepalive_seconds">;

export interface DialOptions extends Pick<RouteOptions, "onStep"> {
  readonly settings: DialSettings;
  /** Destroys the socket, whenever it aborts. */
  readonly signal: AbortSignal;
}

export interface Dialled {
  readonly socket: Socket;
  /** The socket below TLS, if there is TLS. */
  readonly carrier?: Socket;
}

/** Opens a socket that is ready for HTTP/2. Certificate files are read afresh each time. */
export async function dial({ peer, peerName, target, proxy }: Route, options: DialOptions): Promise<Dialled> {
  const { settings, signal, onStep } = options;
  signal.throwIfAborted();
  const socket = connect(peer);
  own(socket, signal);
  await once(socket, "connect", { signal }).catch((error) => {
    throw new LinkError("connect", `cannot connect to ${peerName}: ${reasonOf(error)}`);
  });
  onStep?.("TCP", `connected to ${peerName}`);
  if (target) {
    socket.setNoDelay(true);
    // Finds a dead peer even after a strict server has made us ping rarely.
    socket.setKeepAlive(true, Math.min(Math.max(settings.keepalive_seconds || 60, 1), 3600) * 1000);
    if (proxy) await openTunnel(socket, proxy, target);
  }
  if (!settings.use_tls) return { socket };

  const { startTls } = await import("./tls.ts");
  const name = settings.tls_server_name ?? target?.host ?? "localhost";
  const secured = await startTls(socket, { ...options, name, own: (made) => own(made, signal) });
  onStep?.("TLS", `the certificate is trusted for ${name}`);
  return { socket: secured, carrier: socket };
}

function own(socket: Socket, signal: AbortSignal): void {
  // An error with no listener would end the process. Whoever uses the socket learns of it from "close".
  socket.on("error", () => {});
  signal.addEventListener("abort", () => socket.destroy(), { once: true });
}
