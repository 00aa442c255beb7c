import { isIP } from "node:net";
import {
  credsAuthenticator,
  type NatsConnection,
  type NodeConnectionOptions,
  type ServerInfo,
} from "@nats-io/transport-node";
import { ConfigError } from "../config/error.ts";
import type { Settings } from "../config/settings.ts";
import { readTextFile } from "../config/text-file.ts";
import { type Clock, sleep } from "../runtime/clock.ts";
import { explain } from "./remedies.ts";
import { DIAL_AGAIN_MS, DIAL_STAGGER_MS, DIAL_TIMEOUT_MS } from "./timing.ts";
import { connect } from "./transport.ts";

export type ClusterSettings = Pick<Settings, Extract<keyof Settings, `cluster_${string}`>>;

/** A NATS server to dial. */
export interface NatsNode {
  readonly url: string;
  /** For one that another has told us of, over TLS: the name to expect in its certificate. */
  readonly tlsName?: string;
}

export interface DialOptions {
  readonly settings: ClusterSettings;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** Called after each failure, with the reasons of all nodes so far. */
  onFailure(reasons: string): void;
}

/**
 * Dials the nodes in turn until one accepts, and waits for no dial before it begins the next, even of the same node: one
 * that hangs holds nothing up, and a slow one is not cut off. Undefined if the signal aborts first.
 */
export async function dialAny(nodes: readonly NatsNode[], { settings, clock, signal, onFailure }: DialOptions) {
  const over = new AbortController();
  const stop = () => over.abort();
  /** By turn, when the latest dial began, while it is under way. */
  const dialingSince = new Map<number, number>();
  const reasons = new Map<string, string>();
  let winner: { client: NatsConnection; node: NatsNode } | undefined;
  // One name may stand for several nodes, so a second dial of it can succeed while the first hangs.
  const turns = nodes.length === 1 ? [...nodes, ...nodes] : nodes;

  const dial = async (turn: number, node: NatsNode) => {
    const startedAt = clock.now();
    dialingSince.set(turn, startedAt);
    try {
      const client = await connect(connectionOptions(settings, node));
      if (over.signal.aborted) return await client.close();
      winner = { client, node };
      stop();
    } catch (error) {
      reasons.set(node.url, explain(error ?? "the server hung up"));
      if (!over.signal.aborted) onFailure([...new Set(reasons.values())].sort().join("; "));
    } finally {
      if (dialingSince.get(turn) === startedAt) dialingSince.delete(turn);
    }
  };

  signal.addEventListener("abort", stop);
  for (let turn = 0; !over.signal.aborted && !signal.aborted; turn = (turn + 1) % turns.length) {
    const since = dialingSince.get(turn);
    if (since === undefined || clock.now() - since >= DIAL_AGAIN_MS) dial(turn, turns[turn] as NatsNode);
    await sleep(clock, DIAL_STAGGER_MS, over.signal);
  }
  signal.removeEventListener("abort", stop);
  return winner;
}

export function configuredNodes(settings: ClusterSettings): NatsNode[] {
  return (settings.cluster_url ?? "").split(",").map((url) => ({ url: url.trim() }));
}

/** The nodes of its cluster that a server names. */
export function advertisedNodes(info: ServerInfo | undefined, through: NatsNode): NatsNode[] {
  const host = addressOf(through)
    .replace(/:\d+$/, "")
    .replace(/^\[|\]$/g, "");
  const isSecure = info?.tls_required || info?.tls_available;
  const tlsName = through.tlsName ?? (isSecure && !isIP(host) ? host : undefined);
  return (info?.connect_urls ?? []).map((url) => ({ url, ...(tlsName && /^[\d.]+:|^\[/.test(url) && { tlsName }) }));
}

export const addressOf = ({ url }: NatsNode): string => url.replace(/^\w+:\/\//, "");

/** Files are read for each new connection, so that renewed ones are picked up. Throws a ConfigError if one cannot be. */
export function connectionOptions(settings: ClusterSettings, { url, tlsName }: NatsNode): NodeConnectionOptions {
  const read = (path: string | undefined) => (path === undefined ? undefined : readTextFile(path).trim());
  if (!settings.cluster_user !== !settings.cluster_password_file) {
    throw new ConfigError("cluster_user and cluster_password_file go together; set both");
  }
  const [ca, cert, key] = [
    settings.cluster_tls_ca_path,
    settings.cluster_tls_cert_path,
    settings.cluster_tls_key_path,
  ].map(read);
  const credentials = read(settings.cluster_credentials_file);
  const token = read(settings.cluster_token_file);
  const isSecure = ca || cert || tlsName || configuredNodes(settings).some((node) => node.url.startsWith("tls://"));
  const tls = {
    ...(ca && { ca }),
    ...(cert && { cert }),
    ...(key && { key }),
    ...(tlsName && { servername: tlsName }),
  };
  return {
    servers: url,
    name: "prime-agent",
    timeout: DIAL_TIMEOUT_MS,
    // The client's own failover waits out a silent node's whole timeout, which is longer than a worker may be silent.
    reconnect: false,
    ignoreClusterUpdates: true,
    noAsyncTraces: true,
    ...(isSecure && { tls: { rejectUnauthorized: true, ...tls } }),
    ...(credentials && { authenticator: credsAuthenticator(Buffer.from(`${credentials}\n`)) }),
    ...(token && { token }),
    ...(settings.cluster_user && { user: settings.cluster_user, pass: read(settings.cluster_password_file) as string }),
  };
}
