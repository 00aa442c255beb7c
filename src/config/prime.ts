import { resolve } from "node:path";
import * as v from "valibot";
import { type Address, endpointsOf, isLoopback, parseAddress } from "./address.ts";
import { ConfigError } from "./error.ts";
import type { Findings, Sources } from "./layers.ts";
import { type Config, readConfig } from "./load.ts";
import { isPipeOrDevice } from "./pipes.ts";
import { type Key, metadata, PLACEHOLDER } from "./settings.ts";
import { MIB, readTextFile, shortPath } from "./text-file.ts";

export interface Server {
  /** The address as the user wrote it. */
  readonly name: string;
  readonly address: Address;
  readonly priority: number;
  readonly weight: number;
}

/** Whom to dial, and as whom. */
export interface Prime {
  readonly servers: readonly Server[];
  readonly chainId: string;
  readonly contractId: string;
  readonly apiKey: string;
  /** Where the key came from, if it can be read there again. */
  readonly apiKeyFile?: string | undefined;
}

export interface PrimeConfig extends Config {
  readonly prime: Prime;
}

/** Loads the settings of a command that dials Prime, and so needs an address and credentials. */
export function loadPrimeConfig(sources: Sources): PrimeConfig {
  const findings: Findings = { faults: [], warnings: [] };
  const config = readConfig(sources, findings);
  const { settings, origins } = config;
  const fault = (key: Key, text: string) => findings.faults.push(`${origins[key] ?? shortPath(config.path)}: ${text}`);

  const missing: Key[] = [];
  const required = (key: "server_address" | "chain_id" | "smart_contract_id" | "api_key", alternative: Key = key) => {
    if (!origins[key] && !origins[alternative]) missing.push(key);
    if (PLACEHOLDER.test(settings[key] ?? "")) fault(key, `${key} is still a placeholder; put in the real value`);
    return settings[key] ?? "";
  };
  const address = required("server_address", "servers");
  const chainId = required("chain_id");
  const contractId = required("smart_contract_id");
  let apiKey = required("api_key", "api_key_file");
  if (missing.length > 0 && config.files.length === 0) {
    fault("api_key_file", "there is no such file; name one with --config, or run `agent init`");
  }
  for (const key of missing) fault(key, `${key} is required; add it, or set AGENT_${key.toUpperCase()}`);

  const keyFile = settings.api_key_file;
  try {
    if (keyFile) apiKey = readApiKeyFile(keyFile);
  } catch (error) {
    fault("api_key_file", (error as ConfigError).message);
  }
  const apiKeyFile = keyFile && !isPipeOrDevice(keyFile) ? keyFile : undefined;

  const listed = settings.servers ?? (parseAddress(address) ? [{ address, priority: 0, weight: 1 }] : []);
  const servers = listed.map(({ address: name, priority, weight }): Server => {
    const parsed = parseAddress(name) as Address;
    const isFile = parsed.kind === "unix" && !parsed.path.startsWith("\0");
    const located = isFile ? { ...parsed, path: resolve(config.folder, parsed.path) } : parsed;
    return { name, address: located, priority, weight };
  });
  checkSecurity(config, servers, fault, findings.warnings);

  if (findings.faults.length > 0) throw new ConfigError(...findings.faults);
  return { ...config, prime: { servers, chainId, contractId, apiKey, apiKeyFile } };
}

/** Its errors never quote the file. */
export function readApiKeyFile(path: string): string {
  let key: string;
  try {
    key = readTextFile(path).trim();
  } catch (error) {
    throw new ConfigError(`api_key_file: ${(error as ConfigError).message}`);
  }
  if (v.is(metadata.schema, key)) return key;
  throw new ConfigError(`api_key_file must hold the key alone, on one line${key ? "" : ", and is empty"}`);
}

/** OpenSSL passes over the text around a certificate, which may be in any code page. */
export function readPemFile(path: string): string {
  return readTextFile(path, 8 * MIB, { allowsAnyCodePage: true });
}

function checkSecurity(
  { settings, origins }: Config,
  servers: readonly Server[],
  fault: (key: Key, text: string) => void,
  warnings: string[],
): void {
  const key = settings.servers ? "servers" : "server_address";
  for (const { name, address } of servers) {
    if (address.kind === "tcp" && address.scheme && (address.scheme === "https") !== settings.use_tls) {
      fault(
        key,
        `${name} disagrees with use_tls: ${settings.use_tls}; set use_tls: ${!settings.use_tls}, or write host:port`,
      );
    } else if (!settings.use_tls && endpointsOf(address).some(({ host }) => !isLoopback(host))) {
      warnings.push(
        `${origins[key]}: the API key and secrets cross the network to ${name} unencrypted; set use_tls: true`,
      );
    }
  }
  if (!settings.tls_client_cert_path !== !settings.tls_client_key_path) {
    const given = settings.tls_client_cert_path ? "tls_client_cert_path" : "tls_client_key_path";
    fault(given, "tls_client_cert_path and tls_client_key_path go together; set both");
  }
  for (const file of ["tls_cert_path", "tls_client_cert_path", "tls_client_key_path"] as const) {
    const path = settings[file];
    if (!path) continue;
    if (!settings.use_tls) {
      warnings.push(`${origins[file]}: ${file} has no effect while use_tls is false`);
      continue;
    }
    try {
      if (!readPemFile(path).includes("-----BEGIN ")) fault(file, `${file}: ${shortPath(path)} is not a PEM file`);
    } catch (error) {
      fault(file, `${file}: ${(error as ConfigError).message}`);
    }
  }
}
