import { isIP } from "node:net";

export type Address =
  | { readonly kind: "tcp"; readonly host: string; readonly port: number; readonly scheme?: "http" | "https" }
  | { readonly kind: "unix"; readonly path: string };

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d{1,5}))?$/;

/** Reads the forms that gRPC clients accept (grpc/doc/naming.md), and http(s) URLs. */
export function parseAddress(text: string): Address | undefined {
  const unix = /^unix:(?:\/\/)?(.+)$/.exec(text)?.[1];
  if (unix) return { kind: "unix", path: unix };

  const scheme = /^(https?):\/\//i.exec(text)?.[1]?.toLowerCase() as "http" | "https" | undefined;
  const rest = text.replace(/^(https?:\/\/|dns:\/\/\/|dns:(?!\d+$))/i, "").replace(/\/$/, "");
  if (isIP(rest) === 6) return { kind: "tcp", host: rest, port: 443 };

  const [, ipv6, name, digits] = HOST_AND_PORT.exec(rest) ?? [];
  const host = ipv6 && isIP(ipv6) === 6 ? ipv6 : name;
  const port = Number(digits ?? (scheme === "http" ? 80 : 443));
  if (!host || port < 1 || port > 65535) return undefined;
  return { kind: "tcp", host, port, ...(scheme && { scheme }) };
}

/** Reads an address to listen on: "host:port", "port" for loopback, or ":port" for every interface. */
export function parseListenAddress(text: string): { host: string; port: number } | undefined {
  const full = /^\d+$/.test(text) ? `127.0.0.1:${text}` : text.replace(/^:/, "0.0.0.0:");
  const [, ipv6, name, digits] = HOST_AND_PORT.exec(full) ?? [];
  const host = ipv6 ?? name;
  return host && digits && Number(digits) <= 65535 ? { host, port: Number(digits) } : undefined;
}

export function hostAndPort({ host, port }: { host: string; port: number }): string {
  return `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return /(^|\.)localhost$/i.test(host) || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}
