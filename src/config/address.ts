import { isIP } from "node:net";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export type Address =
  | (Endpoint & { readonly kind: "tcp"; readonly scheme?: "http" | "https" })
  /** Several IP addresses of one server. */
  | { readonly kind: "list"; readonly endpoints: readonly Endpoint[] }
  /** A path that starts with a zero byte is a name in Linux's abstract namespace. */
  | { readonly kind: "unix"; readonly path: string };

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d{1,5}))?$/;
const MOST_LISTED = 64;

/** Reads the forms that gRPC clients accept (grpc/doc/naming.md), and http(s) URLs. */
export function parseAddress(text: string): Address | undefined {
  const abstract = /^unix-abstract:(.+)$/.exec(text)?.[1];
  if (abstract) return { kind: "unix", path: `\0${abstract}` };
  const unix = /^unix:(?:\/\/)?(.+)$/.exec(text)?.[1];
  if (unix) return { kind: "unix", path: unix };
  // With digits alone after it, "ipv4" is the name of a host, as "dns" is below.
  const [, family, list] = /^ipv([46]):(?!\d+$)(?:\/\/\/)?(.*)$/i.exec(text) ?? [];
  if (list !== undefined) return parseIpList(list, Number(family));

  const scheme = /^(https?):\/\//i.exec(text)?.[1]?.toLowerCase() as "http" | "https" | undefined;
  const rest = text.replace(/^(https?:\/\/|(dns|passthrough):\/\/\/|dns:(?!\d+$))/i, "").replace(/\/$/, "");
  const endpoint = parseEndpoint(rest, scheme === "http" ? 80 : 443);
  return endpoint && { kind: "tcp", ...endpoint, ...(scheme && { scheme }) };
}

function parseIpList(list: string, family: number): Address | undefined {
  const endpoints = list.split(",").map((item) => parseEndpoint(item.trim(), 443));
  const isOfFamily = (endpoint?: Endpoint): endpoint is Endpoint => isIP(endpoint?.host ?? "") === family;
  return endpoints.length <= MOST_LISTED && endpoints.every(isOfFamily) ? { kind: "list", endpoints } : undefined;
}

function parseEndpoint(text: string, defaultPort: number): Endpoint | undefined {
  if (isIP(text) === 6) return { host: text, port: 443 };
  const [, ipv6, name, digits] = HOST_AND_PORT.exec(text) ?? [];
  const host = ipv6 && isIP(ipv6) === 6 ? ipv6 : name;
  const port = Number(digits ?? defaultPort);
  return host && port >= 1 && port <= 65535 ? { host, port } : undefined;
}

/** The hosts and ports that an address names. */
export function endpointsOf(address: Address): readonly Endpoint[] {
  if (address.kind === "unix") return [];
  return address.kind === "list" ? address.endpoints : [address];
}

/** Reads an address to listen on: "host:port", "port" for loopback, or ":port" for every interface. */
export function parseListenAddress(text: string): Endpoint | undefined {
  const full = /^\d+$/.test(text) ? `127.0.0.1:${text}` : text.replace(/^:/, "0.0.0.0:");
  const [, ipv6, name, digits] = HOST_AND_PORT.exec(full) ?? [];
  const host = ipv6 ?? name;
  return host && digits && Number(digits) <= 65535 ? { host, port: Number(digits) } : undefined;
}

export function hostAndPort({ host, port }: Endpoint): string {
  return `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return /(^|\.)localhost$/i.test(host) || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}
