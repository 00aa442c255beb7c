import { isIP } from "node:net";
import { type Address, type Endpoint, endpointsOf, hostAndPort } from "../../config/address.ts";
import { codeOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";
import { type HttpProxy, proxyFor } from "./proxy.ts";

/** One way to reach a server. */
export interface Route {
  /** Tells it from the server's other routes. */
  readonly id: string;
  /** What the socket connects to, and the same in the user's words. */
  readonly peer: Endpoint | { readonly path: string };
  readonly peerName: string;
  /** The server as its address names it. A Unix socket has no such name. */
  readonly target?: Endpoint;
  readonly proxy?: HttpProxy | undefined;
}

export type DialStep = "DNS" | "TCP" | "TLS";

export interface RouteOptions {
  readonly address: Address;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** The ids of the routes on which a stream has failed, the latest last. They are tried after the others. */
  readonly failedRoutes?: readonly string[];
  onStep?(step: DialStep, detail: string): void;
}

/** Every route to an address, in the order in which to try them. Names are resolved afresh each time. */
export async function routesTo(options: RouteOptions): Promise<Route[]> {
  const { address, failedRoutes = [] } = options;
  if (address.kind === "unix") {
    const name = address.path.replace(/^\0/, "@");
    return [{ id: name, peer: { path: address.path }, peerName: name }];
  }
  const routes = await Promise.all(endpointsOf(address).map((target) => routesToTarget(target, options)));
  return routes.flat().sort((a, b) => failedRoutes.indexOf(a.id) - failedRoutes.indexOf(b.id));
}

async function routesToTarget(target: Endpoint, { env, onStep }: RouteOptions): Promise<Route[]> {
  const proxy = proxyFor(target, env);
  const { host, port } = proxy ?? target;
  const role = proxy ? "the proxy " : "";
  const ips = isIP(host) ? [host] : await resolveName(host, role);
  onStep?.("DNS", `${role}${host} is ${ips.join(", ")}`);
  return alternateFamilies(ips).map((ip) => {
    const peer = { host: ip, port };
    const id = proxy ? `${hostAndPort(target)} through ${hostAndPort(peer)}` : hostAndPort(peer);
    return { id, peer, peerName: role + hostAndPort({ host, port }), target, proxy };
  });
}

async function resolveName(host: string, role: string): Promise<string[]> {
  const { lookup } = await import("node:dns/promises");
  const found = await lookup(host, { all: true }).catch((error) => {
    throw new LinkError(
      "dns",
      `cannot resolve ${role}${host} (${codeOf(error)}); check the name and this machine's DNS`,
    );
  });
  return [...new Set(found.map(({ address }) => address))];
}

/** So that a broken family costs one delay, however many addresses it has (RFC 8305, section 4). */
export function alternateFamilies(ips: readonly string[]): string[] {
  const firstFamily = isIP(ips[0] ?? "");
  const first = ips.filter((ip) => isIP(ip) === firstFamily);
  const other = ips.filter((ip) => isIP(ip) !== firstFamily);
  return ips.flatMap((_, index) => [first[index], other[index]]).filter((ip) => ip !== undefined);
}
