import { once } from "node:events";
import { isIP, type Socket } from "node:net";
import { connect, createSecureContext, getCACertificates, type SecureContext } from "node:tls";
import { readPemFile } from "../../config/prime.ts";
import type { Settings } from "../../config/settings.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";

export type TlsFiles = Pick<Settings, "tls_cert_path" | "tls_client_cert_path" | "tls_client_key_path">;

export interface TlsOptions {
  /** The name that the server's certificate must hold. */
  readonly name: string;
  readonly settings: TlsFiles;
  readonly signal: AbortSignal;
  /** Is given the new socket before anything can happen to it. */
  own(socket: Socket): void;
}

export async function startTls(plain: Socket, { name, settings, signal, own }: TlsOptions): Promise<Socket> {
  try {
    signal.throwIfAborted();
    const socket = connect({
      socket: plain,
      host: name,
      ...(!isIP(name) && { servername: name }),
      ALPNProtocols: ["h2"],
      secureContext: contextFor(settings),
      // Without this, NODE_TLS_REJECT_UNAUTHORIZED=0 would switch verification off.
      rejectUnauthorized: true,
    });
    own(socket);
    await once(socket, "secureConnect", { signal });
    return socket;
  } catch (error) {
    throw new LinkError("tls", explainTls(error, name));
  }
}

let latest: { files: string; context: SecureContext } | undefined;

/** The files are read each time, so that renewed ones count; but a context, with all its roots, is costly to make. */
function contextFor({ tls_cert_path, tls_client_cert_path, tls_client_key_path }: TlsFiles): SecureContext {
  const [ca, cert, key] = [tls_cert_path, tls_client_cert_path, tls_client_key_path].map(
    (path) => path && readPemFile(path),
  );
  // Taken as "no CA given", a file that is half rewritten would bring the default roots back.
  if (ca?.trim() === "") throw new Error(`${tls_cert_path} is empty`);
  const files = JSON.stringify([ca, cert, key]);
  if (latest?.files !== files) {
    // Unlike other clients, Bun and Deno trust only their bundled roots unless they are told otherwise.
    const roots = ca ?? [...new Set([...getCACertificates("system"), ...getCACertificates("default")])];
    latest = { files, context: createSecureContext({ ca: roots, cert, key }) };
  }
  return latest.context;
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
