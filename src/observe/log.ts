import type { Settings } from "../config/settings.ts";
import type { Clock } from "../runtime/clock.ts";
import { block, duration, oneLine } from "../runtime/output.ts";
import type { Event } from "./events.ts";
import { Throttle } from "./throttle.ts";
import type { TraceIds } from "./trace-ids.ts";

const LEVELS = ["debug", "info", "warn", "error"] as const;
type Level = (typeof LEVELS)[number];
type Fields = Record<string, string | number | undefined>;

const PROGRESS_MS = 10_000;
const OUTPUT_WINDOW_MS = 10_000;
const OUTPUT_LINES_PER_WINDOW = 200;
const LONGEST_MESSAGE = 4096;

export interface LogOptions {
  readonly clock: Clock;
  readonly isTerminal: boolean;
  readonly traceIds?: TraceIds;
  /** False if the line had to be dropped. */
  write(line: string): boolean;
}

/** Turns events into log lines. */
export class Log {
  /** The lines that could not be written. */
  dropped = 0;
  #unreported = 0;
  readonly #outage: Throttle;
  readonly #repeats: Throttle;
  #least = 1;
  #json = false;
  #upIsNews = true;
  #contractVersion: string | undefined;
  #backlog: { since: number; done: number } | undefined;
  #output = { since: Number.NEGATIVE_INFINITY, lines: 0 };

  constructor(private readonly options: LogOptions) {
    this.#outage = new Throttle(options.clock);
    this.#repeats = new Throttle(options.clock);
  }

  configure({ log_level, log_format }: Pick<Settings, "log_level" | "log_format">): void {
    this.#least = LEVELS.indexOf(log_level);
    this.#json = log_format ? log_format === "json" : !this.options.isTerminal;
  }

  listen = (event: Event): void => {
    const line = (level: Level, message: string, fields?: Fields) => this.#write(level, event.type, message, fields);
    switch (event.type) {
      case "load":
        return this.#progress(event.queued);
      case "transaction.finished": {
        if (this.#backlog) this.#backlog.done++;
        if (!event.error && this.#least > 0) return;
        const fields = { transaction_id: event.transactionId, duration_ms: Number(event.durationMs.toFixed(3)) };
        return event.error ? line("warn", `failed: ${event.error}`, fields) : line("debug", "succeeded", fields);
      }
      case "transaction.repeated": {
        const how = event.answeredBy === "journal" ? "answered from the journal" : "joined to its run";
        return line("debug", `delivered again, and ${how}`, { transaction_id: event.transactionId });
      }
      case "transaction.retrying": {
        const { transactionId, attempt, message, retryInMs } = event;
        const fields = { transaction_id: transactionId, attempt, retry_in_ms: Math.round(retryInMs) };
        return line("warn", `attempt ${attempt} failed: ${message}; trying again in ${duration(retryInMs)}`, fields);
      }
      case "transaction.slow": {
        const { transactionId, attempt, runningMs } = event;
        const fields = { transaction_id: transactionId, attempt, running_ms: Math.round(runningMs) };
        return line(
          "warn",
          `it has run for ${duration(runningMs)}, which is unusually long; \`agent cancel\` stops it`,
          fields,
        );
      }
      case "trace.fault":
        return void this.#repeated(this.#repeats, event.type, "warn", event);
      case "contract.loaded":
        if (event.version !== (this.#contractVersion ?? event.version))
          line("info", `version ${event.version} of the contract is loaded`, { contract_version: event.version });
        this.#contractVersion = event.version;
        return;
      case "paused":
        return line("warn", "paused: running transactions finish, and no others start until `agent resume`");
      case "resumed":
        return line("info", "resumed");
      case "order.changed":
      case "started":
      case "stopping":
      case "schema.bound":
      case "key.read":
        return line("info", event.message);
      case "warning":
        return line("warn", event.message, { transaction_id: event.transactionId });
      case "error":
        return line("error", event.message, { transaction_id: event.transactionId });
      case "link.up":
        if (this.#upIsNews) line("info", `connected to ${event.server}`, { server: event.server });
        this.#upIsNews = false;
        return;
      case "link.down":
        return this.#linkDown(event);
      case "reload.done":
        return line("info", "reloaded");
      case "reload.failed":
        return line("error", `not reloaded, and the old version goes on: ${event.message}`);
      case "journal.stalled":
        return line(
          "error",
          `${event.message}; taking no transactions until it can be written, which is tried every second`,
        );
      case "journal.recovered":
        return line("info", "the journal can be written again; taking transactions");
      case "contract.output":
        return this.#contractOutput(event.message);
      case "contract.available":
        return line("info", "the contract can run transactions");
      case "contract.fault":
        return void this.#repeated(this.#repeats, event.message, "error", event);
      case "contract.limited":
      case "contract.restarted":
        return void this.#repeated(this.#repeats, event.message, "warn", event);
      case "contract.unavailable":
        if (event.expected) return line("info", event.message);
        return void this.#repeated(this.#repeats, event.message, "error", event);
    }
  };

  #linkDown({ type, server, cause, message, failed, retryInMs }: Event & { type: "link.down" }): void {
    if (cause === "requested") {
      this.#upIsNews = true;
      return;
    }
    if (!failed) this.#outage.reset();
    const planned = ["max_age", "idle", "goaway", "preferred_server"].includes(cause) && !failed;
    const level = ["refused", "too_large", "schema"].includes(cause) ? "error" : planned ? "info" : "warn";
    const text = `${message}; reconnecting ${retryInMs > 0 ? `in ${duration(retryInMs)}` : "now"}`;
    const throttle = failed ? this.#outage : this.#repeats;
    const fields = { server, cause, retry_in_ms: Math.round(retryInMs) };
    if (this.#repeated(throttle, `${server} ${cause}`, level, { type, message: text }, fields)) this.#upIsNews = true;
  }

  /** Whether it was shown. At debug level, every one is. */
  #repeated(throttle: Throttle, key: string, level: Level, event: { type: string; message: string }, fields?: Fields) {
    const hidden = this.#least === 0 ? 0 : throttle.admit(key);
    if (hidden === undefined) return false;
    this.#write(level, event.type, hidden ? `${event.message} (and ${hidden} more like it)` : event.message, fields);
    return true;
  }

  #progress(queued: number): void {
    if (queued === 0 && !this.#backlog) return;
    const now = this.options.clock.now();
    this.#backlog ??= { since: now, done: 0 };
    const { since, done } = this.#backlog;
    if (now - since < PROGRESS_MS) return;
    this.#backlog = undefined;
    // A transaction that passes through the queue now and then is no backlog.
    if (queued < 2 || done === 0) return;
    const message = `working through a backlog: ${done} done in the last ${duration(now - since)}, and more are waiting`;
    this.#write("info", "progress", message, { done, queued });
  }

  #contractOutput(text: string): void {
    const now = this.options.clock.now();
    if (now - this.#output.since > OUTPUT_WINDOW_MS) this.#output = { since: now, lines: 0 };
    const over = ++this.#output.lines - OUTPUT_LINES_PER_WINDOW;
    if (over <= 0) this.#write("info", "contract.output", `contract: ${text}`);
    if (over === 1)
      this.#write("warn", "contract.output", "the contract prints too much; dropping its lines for a while");
  }

  #write(level: Level, event: string, text: string, fields: Fields = {}): void {
    if (LEVELS.indexOf(level) < this.#least) return;
    if (this.options.write(this.#format(level, event, text, fields))) return;
    this.dropped++;
    this.#unreported++;
  }

  /** Says how many lines are missing. Call it when lines can be written again. */
  reportDropped(): void {
    const count = this.#unreported;
    const message = `${count} log lines were dropped, because nothing was reading them`;
    if (count > 0 && this.options.write(this.#format("warn", "log.dropped", message, { count }))) this.#unreported = 0;
  }

  #format(level: Level, event: string, text: string, fields: Fields): string {
    const time = new Date().toISOString();
    const message = text.length > LONGEST_MESSAGE ? `${text.slice(0, LONGEST_MESSAGE).toWellFormed()}…` : text;
    const traceId =
      fields.transaction_id === undefined ? undefined : this.options.traceIds?.of(String(fields.transaction_id));
    if (this.#json) return JSON.stringify({ time, level, event, message, ...fields, trace_id: traceId });
    const subject = fields.transaction_id ?? (event === "link.down" ? fields.server : undefined);
    const line = subject ? `${subject}${traceId ? ` (trace ${traceId})` : ""}: ${message}` : message;
    // A load error, such as Python's traceback, keeps its lines. They are indented, so none can pass for a new entry.
    const isLoadError = event === "reload.failed" || event === "contract.unavailable";
    return `${time} ${level.toUpperCase().padEnd(5)} ${isLoadError ? block(line, "    ").trimStart() : oneLine(line)}`;
  }
}
