// Turns what NATS refuses into a sentence that says what to do about it.
import { PermissionViolationError } from "@nats-io/transport-node";
import { reasonOf } from "../runtime/errors.ts";

const UNANSWERED = /timeout|temporarily unavailable|offline/i;

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [
    /authoriz|authentic/i,
    "check cluster_user and cluster_password_file, cluster_token_file or cluster_credentials_file",
  ],
  [/certificate|self.signed/i, "check cluster_tls_ca_path, cluster_tls_cert_path and cluster_tls_key_path"],
  [/maximum.*connections/i, "raise max_connections: the agent and each worker need one"],
  [/maximum subscriptions/i, "raise max_subscriptions: a connection needs up to 6"],
  [/maximum payload/i, "give every NATS server and the account the same max_payload"],
  [/not enabled/i, "start nats-server with --jetstream, and enable JetStream for the account"],
  [/number of streams/i, "raise the account's max_streams: each contract needs one"],
  [/consumers limit/i, "raise the account's max_consumers: each contract needs one"],
  [/replicas|peers|tiered limit/i, "lower cluster_replicas, or bring more NATS nodes up"],
  [/max stream bytes/i, "raise the account's mem_max_stream_bytes: the stream needs 256 KiB"],
  [
    /insufficient|resource limits|max bytes|maximum (bytes|messages)/i,
    "free or raise the JetStream max_mem of the account and its servers: the stream needs 256 KiB a replica",
  ],
  [
    UNANSWERED,
    "check that nats-server runs with --jetstream, and that most NATS nodes are up and can reach each other",
  ],
];

export function explain(error: unknown): string {
  const refusal = [error, (error as Error | undefined)?.cause].find((one) => one instanceof PermissionViolationError);
  if (refusal) {
    const action = refusal.operation === "publish" ? "publish" : "subscribe";
    return `the NATS user has no permission to ${action} to ${patternOf(refusal.subject)}; add that to its permissions`;
  }
  const reason = reasonOf(error);
  const remedy = REMEDIES.find(([pattern]) => pattern.test(reason))?.[1];
  return remedy ? `${reason}; ${remedy}` : reason;
}

/** Whether the server has refused something on a connection that it may leave open. */
export function isRefusal(error: Error): boolean {
  return error instanceof PermissionViolationError || /maximum/i.test(error.message);
}

/** Whether JetStream gave no answer, as against one that refuses. */
export const isUnanswered = (error: unknown): boolean => UNANSWERED.test(reasonOf(error));

/** The subject as a permission would name it: without the part that differs from one message to the next. */
function patternOf(subject: string): string {
  if (subject.startsWith("$JS.API.STREAM.")) return subject.replace(/[^.]+$/, "*");
  return subject.replace(/^(_INBOX|\$JS\.ACK\.[^.]+|prime-agent\.[^.]+\.(?:job|urgent))\..*/, "$1.>");
}
