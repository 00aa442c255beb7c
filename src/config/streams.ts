import { endpointsOf, isLoopback, parseAddress } from "./address.ts";
import type { Settings } from "./settings.ts";

/**
 * Names for the stream that these settings open. Two agents that share a name would take it from each other. A chain
 * may be reached under many remote addresses, so only servers on this machine are told apart.
 */
export function streamsOf({ chain_id, smart_contract_id, server_address, servers }: Settings): string[] {
  const addresses = servers?.map(({ address }) => address) ?? (server_address ? [server_address] : []);
  return streamsAt(addresses, { chainId: chain_id, contractId: smart_contract_id });
}

export interface ContractIds {
  readonly chainId: string | undefined;
  readonly contractId: string | undefined;
}

export function streamsAt(addresses: readonly string[], { chainId, contractId }: ContractIds): string[] {
  if (!chainId || !contractId) return [];
  const places = addresses.flatMap((text) => {
    const address = parseAddress(text);
    if (!address) return [];
    if (address.kind === "unix") return [address.path];
    return endpointsOf(address).map(({ host, port }) => (isLoopback(host) ? `localhost:${port}` : "remote"));
  });
  return [...new Set(places)].map((place) => `${contractId} on ${chainId} at ${place}`);
}

export const shareAStream = (one: readonly string[], other: readonly string[]) =>
  one.some((stream) => other.includes(stream));
