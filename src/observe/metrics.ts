import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Event } from "./events.ts";
import type { Status } from "./status.ts";

const PREFIX = "prime_agent_";
const BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120];

/** Prometheus metrics. All but the histogram are read off the status when they are scraped. Never rename one. */
export function createMetrics(status: () => Status) {
  const registry = new Registry();
  const define =
    (Metric: typeof Counter | typeof Gauge) =>
    (name: string, help: string, read: (status: Status) => number | Record<string, number>, label?: string) =>
      new Metric({
        name: PREFIX + name,
        help,
        labelNames: label ? [label] : [],
        registers: [registry],
        collect(this: Counter | Gauge) {
          const value = read(status());
          this.reset();
          if (typeof value === "number") this.inc(value);
          else for (const [key, count] of Object.entries(value)) this.inc({ [label as string]: key }, count);
        },
      });
  const counter = define(Counter);
  const gauge = define(Gauge);
  const health = ({ servers }: Status) =>
    Object.fromEntries(servers.map(({ address, healthy }) => [address, Number(healthy !== false)]));
  const outcomes = ({ transactions: { succeeded, failed } }: Status) => ({ succeeded, failed });

  counter("transactions_total", "Runs of the contract", outcomes, "outcome");
  counter("journal_answers_total", "Re-deliveries answered from the journal", (s) => s.transactions.from_journal);
  counter("joined_total", "Re-deliveries joined to a run in progress", (s) => s.transactions.joined);
  counter("retries_total", "Attempts that failed, and were followed by another", (s) => s.transactions.retries);
  counter("reconnects_total", "Streams and attempts that ended", (s) => s.link.reconnects, "cause");
  counter("deadline_hits_total", "Deadlines that expired", (s) => s.deadline_hits, "phase");
  counter("host_restarts_total", "Contract hosts that were replaced", (s) => s.contract.restarts);
  counter("log_lines_dropped_total", "Log lines that nothing read in time", (s) => s.log.dropped_lines);
  gauge("transactions_running", "Transactions that the contract is working on", (s) => s.transactions.running);
  gauge("transactions_queued", "Transactions read and not running", (s) => s.transactions.queued);
  gauge("transactions_resting", "Transactions between two attempts", (s) => s.transactions.resting);
  gauge(
    "oldest_unanswered_seconds",
    "Age of the oldest transaction that has no answer",
    (s) => s.unanswered[0]?.age_seconds ?? 0,
  );
  gauge("paused", "1 from `agent pause` until `agent resume`", (s) => Number(s.paused));
  gauge("journal_bytes", "Space that the journal's records take", (s) => s.journal.bytes);
  gauge("state_keys", "Keys in the contract's state", (s) => s.state.keys);
  gauge("state_bytes", "Size of the state's keys and values", (s) => s.state.bytes);
  gauge("state_waiting", "Running transactions that wait for earlier ones to use state", (s) => s.state.waiting);
  counter("state_wait_seconds_total", "Time that transactions have waited to use state", (s) => s.state.waited_seconds);
  gauge("journal_usable", "0 while the journal cannot be written", (s) => Number(s.journal.usable));
  gauge("contract_usable", "0 while the contract cannot be started", (s) => Number(s.contract.usable));
  gauge("link_up", "1 while a stream is up", (s) => Number(s.link.up));
  gauge("server_healthy", "0 if the last attempt at the server failed", health, "server");
  gauge("ready", "1 while /readyz says 200", (s) => Number(s.ready));
  gauge("last_reload_failed", "1 if the last reload was refused", (s) => Number(s.last_reload_error !== null));
  gauge("start_time_seconds", "When the process started", (s) => Date.parse(s.started_at) / 1000);
  gauge("resident_memory_bytes", "Memory of the agent's own process", () => process.memoryUsage.rss());
  gauge("info", "The version", (s) => ({ [s.version]: 1 }), "version");
  const durations = new Histogram({
    name: `${PREFIX}transaction_duration_seconds`,
    help: "How long the contract ran",
    buckets: BUCKETS,
    registers: [registry],
  });

  return {
    contentType: registry.contentType,
    render: () => registry.metrics(),
    listen(event: Event): void {
      if (event.type === "transaction.finished") durations.observe(event.durationMs / 1000);
    },
  };
}
