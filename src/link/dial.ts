import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, isIP, type Socket } from "node:net";
import { type Address, hostAndPort } from "../config/address.ts";
import type { Settings } from "../config/settings.ts";
import { codeOf, reasonOf } from "../runtime/errors.ts";
import { LinkError } from "./error.ts";
import { openTunnel, proxyFor } from "./proxy.ts";

export type DialSettings = Pick<
  Settings,
  "use_tls" | "tls_cert_path" | "tls_server_name" | "tls_client_cert_path" | "tls_client_key_path" | "keepalive_seconds"
>;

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
  return settings.use_tls ? secure(socket, options) : socket;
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

async function secure(plain: Socket, { address, settings, signal, onStep }: DialOptions): Promise<Socket> {
  const tls = await import("node:tls");
  const name = settings.tls_server_name ?? (address.kind === "tcp" ? address.host : "localhost");
  const read = (path: string | undefined) => (path === undefined ? undefined : readFileSync(path));
  // Unlike other clients, Bun and Deno trust only their bundled roots unless they are told otherwise.
  const roots = () => [...new Set([...tls.getCACertificates("system"), ...tls.getCACertificates("default")])];
  try {
    signal.throwIfAborted();
    const socket = tls.connect({
      socket: plain,
      host: name,
      ...(!isIP(name) && { servername: name }),
      ALPNProtocols: ["h2"],
      ca: read(settings.tls_cert_path) ?? roots(),
      cert: read(settings.tls_client_cert_path),
      key: read(settings.tls_client_key_path),
      // Without this, NODE_TLS_REJECT_UNAUTHORIZED=0 would switch verification off.
      rejectUnauthorized: true,
    });
    own(socket, signal);
    await once(socket, "secureConnect", { signal });
    onStep?.("TLS", `the certificate is trusted for ${name}`);
    return socket;
  } catch (error) {
    throw new LinkError("tls", explainTls(error, name));
  }
}

function explainTls(error: unknown, name: string): string {
  const said = `${codeOf(error)} ${(error as Error).message}`.trim();
  const says = (pattern: RegExp) => pattern.test(said.replaceAll("_", " "));
  const file = (error as { path?: string }).path;
  if (file) return `cannot read ${file}: ${reasonOf(error)}`;
  if (says(/alert|certificate ?required/i)) {
    return `the server turned the TLS handshake down (${said}); check tls_client_cert_path and tls_client_key_path`;
  }
  if (says(/expired/i)) return "the server's certificate has expired; have it renewed, or check this machine's clock";
  if (says(/not ?(yet )?valid ?yet|not yet valid/i))
    return "the server's certificate is not valid yet; check this machine's clock";
  if (says(/altname|not ?valid ?for ?name/i)) {
    return `the server's certificate is not for ${name}; dial the name that it holds, or set tls_server_name`;
  }
  if (says(/self.signed|issuer|unable to verify|untrusted|signature/i)) {
    return `the server's certificate is not trusted (${said}); set tls_cert_path to the CA that signed it`;
  }
  if (says(/wrong version|corrupt message|invalid ?content|packet length|reset|disconnected|eof/i)) {
    return `the server does not seem to speak TLS (${said}); if this is a plain port, set use_tls: false`;
  }
  return `TLS failed: ${said}`;
}
