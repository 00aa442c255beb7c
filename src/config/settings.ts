import { parseAddress, parseListenAddress } from "./address.ts";
import {
  flag,
  type Kind,
  oneOf,
  oneOrList,
  path,
  pathOrCommand,
  runtimeOrPath,
  seconds,
  serverList,
  text,
  whole,
} from "./kinds.ts";
import { MIB } from "./text-file.ts";

export interface Setting<Value = unknown> {
  readonly kind: Kind<Value>;
  readonly fallback: Value;
  readonly about: string;
  /** What a reload has to do about a change, beyond reading the new value. */
  readonly onChange?: "renew the stream" | "restart";
}

const setting = <Value>(kind: Kind<Value>, fallback: Value, about: string): Setting<Value> => ({
  kind,
  fallback,
  about,
});
const optional = <Value>(kind: Kind<Value>, about: string) => setting<Value | undefined>(kind, undefined, about);
/** A setting that a stream takes up when it opens. */
const ofLink = <Value>(base: Setting<Value>): Setting<Value> => ({ ...base, onChange: "renew the stream" });
/** A setting that only a new process can take up. */
const fixed = <Value>(base: Setting<Value>): Setting<Value> => ({ ...base, onChange: "restart" });

/** gRPC metadata values are ASCII 0x20 to 0x7E. */
export const metadata = text("printable ASCII text, without typographic quotes", (value) =>
  /^[ -~]{1,4096}$/.test(value),
);
/** What templates put where a value has to be filled in. */
export const PLACEHOLDER = /^(your[-_ ].*|<.*>|\$\{.*\}|(change|replace)[-_ ]?me|todo|x{3,})$/i;

const address = text("an address such as host:port", (value) => parseAddress(value) !== undefined);
const addressOrPlaceholder = text(address.expects, (value) => !!parseAddress(value) || PLACEHOLDER.test(value));
const listenAddress = text(
  "host:port, a port or off",
  (value) => /^(off|false|no)$/i.test(value) || !!parseListenAddress(value),
);
const dottedPath = text("a dotted path such as payload.account", (value) => /^[^.]+(\.[^.]+)*$/.test(value));
const natsUrls = text("nats://host:port, or several with commas between them, and no password in it", (value) =>
  value.split(",").every((url) => /^((nats|tls):\/\/)?(\[[\da-f:]+\]|[\w.-]+)(:\d{1,5})?$/i.test(url.trim())),
);

/** Every setting, declared once. Validation, flags, `agent config` and the JSON Schema derive from this table. */
export const SETTINGS = {
  server_address: optional(addressOrPlaceholder, "Prime's gRPC address"),
  servers: optional(serverList(address), "Several addresses, in place of server_address; the lowest priority wins"),
  chain_id: fixed(optional(metadata, "The chain's id")),
  smart_contract_id: fixed(optional(metadata, "The contract's id")),
  api_key: optional(metadata, "The contract's API key"),
  api_key_file: optional(path, "A file that holds the API key"),
  proto_path: optional(path, "Prime's .proto file"),

  use_tls: ofLink(setting(flag, false, "Connect with TLS; the server is always verified")),
  tls_cert_path: ofLink(optional(path, "The CA to trust, in place of the system's")),
  tls_server_name: ofLink(optional(text(), "The name to expect in the server's certificate")),
  tls_client_cert_path: ofLink(optional(path, "A client certificate")),
  tls_client_key_path: ofLink(optional(path, "The client certificate's key")),

  reconnect_delay_seconds: ofLink(setting(seconds, 3, "The base of the backoff; 0 means the default")),
  max_backoff_seconds: ofLink(setting(seconds, 120, "The top of the backoff; 0 means the default")),
  max_reconnect_attempts: ofLink(setting(whole(0), 0, "Exit 1 after this many failed reconnects in a row; 0 is never")),
  keepalive_seconds: ofLink(setting(seconds, 10, "Ping after this long without a byte from the server")),
  keepalive_timeout_seconds: ofLink(setting(seconds, 3, "How long a ping may go unanswered")),
  connect_timeout_seconds: ofLink(setting(seconds, 10, "How long opening a stream may take")),
  send_timeout_seconds: ofLink(setting(seconds, 30, "How long sending may make no progress")),
  max_stream_age_seconds: ofLink(setting(seconds, 86400, "Renew the stream at 90 to 100% of this age")),
  max_idle_seconds: ofLink(setting(seconds, 0, "Renew a stream that has brought nothing for this long")),

  contract: optional(pathOrCommand, "The contract's file, or a command and its arguments"),
  contract_kind: optional(oneOf("module", "python", "script", "stdin", "host"), "How the contract is called"),
  contract_runtime: setting(runtimeOrPath, "built-in", "What runs a module contract: built-in, node, or a Node's path"),
  num_workers: setting(whole(1, 10_000), 10, "Transactions running at once"),
  contract_processes: setting(whole(1, 256), 1, "Long-lived hosts; 1 keeps module-level state shared"),
  transaction_timeout_seconds: setting(seconds, 120, "How long one transaction may run"),
  max_attempts: setting(whole(0), 1, "Tries of a transaction that throws, crashes or times out; 0 is for ever"),
  retry_delay_seconds: setting(seconds, 1, "The rest before the second attempt; it doubles each time"),
  max_retry_delay_seconds: setting(seconds, 60, "The longest rest between two attempts"),
  contract_memory_mb: setting(whole(0), 0, "The most memory for one host or script run; 0 is no cap"),
  order_by: optional(
    oneOrList(dottedPath, 16),
    "Transactions that share a value at these paths run one at a time, in order",
  ),
  max_transaction_bytes: ofLink(setting(whole(1, 64 * MIB), 16 * MIB, "A larger transaction gets an error answer")),
  max_response_bytes: setting(whole(1024, 64 * MIB), 4 * MIB, "The largest answer, as encoded"),
  max_log_bytes: setting(whole(0, 16 * MIB), 65536, "A transaction's logs are cut here"),
  secret_in_result: setting(oneOf("warn", "block"), "warn", "What to do with a result that holds a secret"),
  shutdown_grace_seconds: setting(seconds, 30, "How long running work may take to finish on a stop"),

  journal: fixed(setting(flag, true, "Keep results on disk")),
  data_dir: fixed(setting(path, ".agent", "The journal's folder; under systemd, the state directory")),
  journal_max_mb: setting(whole(1), 256, "The oldest records are pruned past this size"),

  http_listen: fixed(optional(listenAddress, "Where to serve /healthz, /readyz, /status and /metrics")),
  log_level: setting(oneOf("debug", "info", "warn", "error"), "info", "The least level that is logged"),
  log_format: optional(oneOf("text", "json"), "text on a terminal, else json"),

  cluster_url: fixed(optional(natsUrls, "NATS servers; hands the running to `agent worker` processes")),
  cluster_replicas: fixed(optional(whole(1, 5), "Copies of the queue; 3 in a NATS cluster, else 1")),
  cluster_user: fixed(optional(text(), "A NATS user name")),
  cluster_password_file: fixed(optional(path, "A file that holds that user's password")),
  cluster_token_file: fixed(optional(path, "A file that holds a NATS token")),
  cluster_credentials_file: fixed(optional(path, "A NATS .creds file")),
  cluster_tls_ca_path: fixed(optional(path, "The CA to trust for NATS; makes TLS required")),
  cluster_tls_cert_path: fixed(optional(path, "A client certificate for NATS")),
  cluster_tls_key_path: fixed(optional(path, "That certificate's key")),
};

export type Key = keyof typeof SETTINGS;
export type Settings = { readonly [K in Key]: (typeof SETTINGS)[K]["fallback"] };

export const KEYS = Object.keys(SETTINGS) as Key[];

export function isKey(name: string): name is Key {
  return Object.hasOwn(SETTINGS, name);
}

/** The settings that differ, among those whose change calls for that action. */
export function changedKeys(old: Settings, next: Settings, action: NonNullable<Setting["onChange"]>): Key[] {
  return KEYS.filter((key) => SETTINGS[key].onChange === action && old[key] !== next[key]);
}
