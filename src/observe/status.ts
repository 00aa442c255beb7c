import type { Event, Unanswered } from "./events.ts";

/** What /status and `agent status --json` give. Fields are only ever added. */
export interface Status {
  role: "agent" | "worker";
  version: string;
  pid: number;
  started_at: string;
  chain_id: string;
  smart_contract_id: string;
  ready: boolean;
  /** Why it is not ready, or null. */
  reason: string | null;
  paused: boolean;
  link: {
    up: boolean;
    server: string | null;
    since: string;
    last_error: string | null;
    reconnects: Record<string, number>;
  };
  servers: { address: string; healthy: boolean | null }[];
  deadline_hits: Record<string, number>;
  transactions: {
    succeeded: number;
    failed: number;
    running: number;
    queued: number;
    /** Between two attempts. */
    resting: number;
    /** Attempts that failed, and were not their transaction's last. */
    retries: number;
    from_journal: number;
    joined: number;
  };
  /** The oldest ten transactions that have no answer yet, oldest first. `attempt` is 0 until one has started. */
  unanswered: { transaction_id: string; age_seconds: number; attempt: number; waits_for: string }[];
  /** `version` is the one that was loaded last. A cluster's agent has none. */
  contract: { usable: boolean; restarts: number; version: string | null };
  journal: { usable: boolean; bytes: number };
  /** `waiting` counts the running transactions that wait for earlier ones, and `waited_seconds` the waits that are over. */
  state: { keys: number; bytes: number; waiting: number; waited_seconds: number };
  log: { dropped_lines: number };
  last_reload_error: string | null;
}

const MOST_LISTED = 10;

export type Identity = Pick<Status, "role" | "version" | "chain_id" | "smart_contract_id">;

/** Folds events into the present state. */
export class StatusBoard {
  readonly #status: Status;
  /** What stands in the way of readiness, the most basic first. */
  readonly #obstacles: Record<"life" | "pause" | "journal" | "contract" | "link", string | undefined> = {
    life: "starting",
    pause: undefined,
    journal: undefined,
    contract: undefined,
    link: "connecting",
  };

  constructor(
    identity: Identity,
    private readonly log: { readonly dropped: number },
    private readonly unanswered: (most: number) => readonly Unanswered[] = () => [],
  ) {
    const now = new Date().toISOString();
    this.#status = {
      ...identity,
      pid: process.pid,
      started_at: now,
      ready: false,
      reason: null,
      paused: false,
      link: { up: false, server: null, since: now, last_error: null, reconnects: {} },
      servers: [],
      deadline_hits: { open: 0, send: 0, close: 0, keepalive: 0 },
      transactions: {
        succeeded: 0,
        failed: 0,
        running: 0,
        queued: 0,
        resting: 0,
        retries: 0,
        from_journal: 0,
        joined: 0,
      },
      unanswered: [],
      contract: { usable: true, restarts: 0, version: null },
      journal: { usable: true, bytes: 0 },
      state: { keys: 0, bytes: 0, waiting: 0, waited_seconds: 0 },
      log: { dropped_lines: 0 },
      last_reload_error: null,
    };
  }

  read = (): Readonly<Status> => {
    const status = this.#status;
    status.reason = Object.values(this.#obstacles).find(Boolean) ?? null;
    status.ready = status.reason === null;
    status.contract.usable = !this.#obstacles.contract;
    status.journal.usable = !this.#obstacles.journal;
    status.log.dropped_lines = this.log.dropped;
    status.unanswered = this.unanswered(MOST_LISTED).map(({ transactionId, ageMs, attempt, waitsFor }) => ({
      transaction_id: transactionId,
      age_seconds: Math.round(ageMs) / 1000,
      attempt,
      waits_for: waitsFor,
    }));
    return status;
  };

  listen = (event: Event): void => {
    const status = this.#status;
    const { link, transactions } = status;
    switch (event.type) {
      case "load":
        transactions.running = event.running;
        transactions.queued = event.queued;
        transactions.resting = event.resting ?? 0;
        status.state.waiting = event.waiting ?? 0;
        status.state.waited_seconds = (event.waitedMs ?? 0) / 1000;
        break;
      case "state.size":
        status.state.keys = event.keys;
        status.state.bytes = event.bytes;
        break;
      case "transaction.finished":
        transactions[event.error ? "failed" : "succeeded"]++;
        break;
      case "transaction.retrying":
        transactions.retries++;
        break;
      case "transaction.repeated":
        transactions[event.answeredBy === "journal" ? "from_journal" : "joined"]++;
        break;
      case "started":
      case "stopping":
        this.#obstacles.life = event.type === "stopping" ? "stopping" : undefined;
        break;
      case "paused":
      case "resumed":
        status.paused = event.type === "paused";
        this.#obstacles.pause = status.paused ? "paused until `agent resume`" : undefined;
        break;
      case "contract.loaded":
        status.contract.version = event.version;
        break;
      case "link.configured":
        status.servers = event.servers.map((address) => ({ address, healthy: null }));
        break;
      case "link.up":
        Object.assign(link, { up: true, server: event.server, since: new Date().toISOString() });
        this.#obstacles.link = undefined;
        this.#rate(event.server, true);
        break;
      case "link.down":
        if (link.up) link.since = new Date().toISOString();
        Object.assign(link, { up: false, server: null, last_error: event.message });
        link.reconnects[event.cause] = (link.reconnects[event.cause] ?? 0) + 1;
        this.#obstacles.link = `not connected: ${event.message}`;
        this.#rate(event.server, !event.failed);
        break;
      case "server.probed":
        this.#rate(event.server, event.healthy);
        break;
      case "link.deadline":
        status.deadline_hits[event.phase] = (status.deadline_hits[event.phase] ?? 0) + 1;
        break;
      case "journal.size":
        status.journal.bytes = event.bytes;
        break;
      case "journal.stalled":
      case "journal.recovered":
        this.#obstacles.journal = "message" in event ? event.message : undefined;
        break;
      case "contract.unavailable":
      case "contract.available":
        this.#obstacles.contract = "message" in event ? event.message : undefined;
        break;
      case "contract.restarted":
        status.contract.restarts++;
        break;
      case "reload.done":
      case "reload.failed":
        status.last_reload_error = "message" in event ? event.message : null;
        break;
    }
  };

  #rate(address: string, healthy: boolean): void {
    for (const server of this.#status.servers) if (server.address === address) server.healthy = healthy;
  }
}

/** One line, for systemd and the top of `agent status`. */
export function summarise({ reason, link, transactions }: Status): string {
  const { succeeded, failed, running, queued, resting } = transactions;
  return `${reason ?? `connected to ${link.server}`}; ${succeeded} succeeded, ${failed} failed, ${running} running, ${queued} queued${resting ? `, ${resting} resting` : ""}`;
}
