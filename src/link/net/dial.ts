import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { type Address, hostAndPort } from "../../config/address.ts";
import type { Settings } from "../../config/settings.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";
import { openTunnel, proxyFor } from "./proxy.ts";
import type { TlsFiles } from "./tls.ts";

export type DialSettings = TlsFiles & Pick<Settings, "use_tls" | "tls_server_name" | "keepalive_seconds">;

export type DialStep = "DNS" | "TCP" | "TLS";

export interface DialOptions {
  readonly address: Address;
  readonly settings: DialSettings;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Destroys the socket, whenever it aborts. */
  readonly signal: AbortSignal;
  onStep?(step: DialStep, detail: string): void;
}

/** Opens a socket that is ready for HTTP/2. Names are resolved, and certificate files read, afresh each time. */
export async function dial(options: DialOptions): Promise<Socket> {
  const { address, settings, env } = options;
  let socket: Socket;
  if (address.kind === "unix") {
    socket = await connected(connect({ path: address.path }), address.path, options);
  } else {
    const proxy = proxyFor(address, env);
    socket = await dialTcp(proxy ?? address, proxy ? "the proxy " : "", options);
    if (proxy) await openTunnel(socket, proxy, address);
  }
  if (!settings.use_tls) return socket;

  const { startTls } = await import("./tls.ts");
  const name = settings.tls_server_name ?? (address.kind === "tcp" ? address.host : "localhost");
  const secured = await startTls(socket, { ...options, name, own: (made) => own(made, options.signal) });
  options.onStep?.("TLS", `the certificate is trusted for ${name}`);
  return secured;
}

async function dialTcp({ host, port }: { host: string; port: number }, role: string, options: DialOptions) {
  const addresses = isIP(host) ? [{ address: host, family: isIP(host) }] : await resolveName(host, role);
  options.onStep?.("DNS", `${role}${host} is ${addresses.map(({ address }) => address).join(", ")}`);
  options.signal.throwIfAborted();
  const socket = connect({
    host,
    port,
    autoSelectFamily: true,
    lookup: (_host, _options, found) => queueMicrotask(() => found(null, addresses)),
  });
  await connected(socket, role + hostAndPort({ host, port }), options);
  socket.setNoDelay(true);
  // Finds a dead peer even after a strict server has made us ping rarely.
  socket.setKeepAlive(true, Math.min(Math.max(options.settings.keepalive_seconds || 60, 1), 3600) * 1000);
  return socket;
}

async function resolveName(host: string, role: string) {
  const { lookup } = await import("node:dns/promises");
  return await lookup(host, { all: true }).catch((error) => {
    throw new LinkError(
      "dns",
      `cannot resolve ${role}${host} (${codeOf(error)}); check the name and this machine's DNS`,
    );
  });
}

async function connected(socket: Socket, name: string, { signal, onStep }: DialOptions): Promise<Socket> {
  own(socket, signal);
  await once(socket, "connect", { signal }).catch((error) => {
    throw new LinkError("connect", `cannot connect to ${name}: ${reasonOf(error)}`);
  });
  onStep?.("TCP", `connected to ${name}`);
  return socket;
}

function own(socket: Socket, signal: AbortSignal): void {
  // An error with no listener would end the process. Whoever uses the socket learns of it from "close".
  socket.on("error", () => {});
  signal.addEventListener("abort", () => socket.destroy(), { once: true });
}
