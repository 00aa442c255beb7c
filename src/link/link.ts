import type { Prime, Server } from "../config/prime.ts";
import type { Settings } from "../config/settings.ts";
import type { Intake } from "../engine/types.ts";
import type { Emit, LinkCause } from "../observe/events.ts";
import { type Clock, sleep, within } from "../runtime/clock.ts";
import { ApiKey, type ApiKeyOptions } from "./api-key.ts";
import { LinkError } from "./error.ts";
import { Connection } from "./net/connection.ts";
import type { Binding } from "./schema/binding.ts";
import { askForSchema } from "./schema/load.ts";
import { type BackoffSettings, ServerChoice } from "./servers.ts";
import { Stream, type StreamEnd, type StreamOptions, type StreamSettings } from "./stream.ts";

/** A stream that was up this long is not a failed attempt. */
const WORKED_MS = 5000;
/** A stream that was up this long resets the backoff. */
const HEALTHY_MS = 60_000;
/** A GOAWAY this soon is a server that turns every stream away. */
const PROMPT_GOAWAY_MS = 1000;
const LEAST_PROBE_TIMEOUT_MS = 10_000;
const MOST_FAILED_ROUTES = 64;

/** Ends that we chose. */
const RENEWALS: readonly LinkCause[] = ["max_age", "idle", "preferred_server", "requested"];
/** Ends after which the server rests, however long the stream had been up. */
const OVERLOADS: readonly LinkCause[] = ["exhausted", "too_large", "send_timeout", "keepalive_timeout"];

export type LinkSettings = StreamSettings &
  BackoffSettings &
  Pick<Settings, "max_reconnect_attempts" | "max_stream_age_seconds">;

export interface LinkOptions extends Pick<ApiKeyOptions, "onApiKey">, Pick<StreamOptions, "runtime"> {
  readonly prime: Prime;
  readonly settings: LinkSettings;
  /** Without one, each server is asked for its own. */
  readonly schema: Binding | undefined;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** The least ping interval that the servers have tolerated. It outlives the link, since a reload builds a new one. */
  readonly pings: { leastIntervalMs: number };
  readonly clock: Clock;
  random(): number;
  readonly emit: Emit;
  openIntake(): Intake;
}

/** Keeps one stream to Prime alive. */
export class Link {
  readonly #choice: ServerChoice;
  readonly #apiKey: ApiKey;
  readonly #stopping = new AbortController();
  readonly #reflected = new Map<Server, Binding>();
  #failedRoutes: readonly string[] = [];
  #announced = "";
  #stream: Stream | undefined;

  constructor(private readonly options: LinkOptions) {
    this.#choice = new ServerChoice(options.prime.servers, options.settings, options.clock, options.random);
    this.#apiKey = new ApiKey(options);
  }

  /** Resolves after `handOver`, `leave` or `cut`. Rejects only when max_reconnect_attempts is used up. */
  async run(): Promise<void> {
    const { clock, emit, prime, schema, settings } = this.options;
    const { signal } = this.#stopping;
    emit({ type: "link.configured", servers: prime.servers.map(({ name }) => name) });
    if (schema) this.#announce(schema);

    let failures = 0;
    let next = this.#choice.next();
    while (!signal.aborted) {
      const { server } = next;
      const end = await this.#runStream(server);
      const failed = !signal.aborted && this.#applyBackoff(server, end);
      if (end.routeId) this.#rateRoute(end.routeId, failed);
      failures = failed ? failures + 1 : 0;
      next = this.#choice.next();

      const { kind: cause, message } = end.reason;
      if (settings.max_reconnect_attempts > 0 && failures > settings.max_reconnect_attempts) {
        throw new LinkError(cause, `giving up after ${failures - 1} reconnects (max_reconnect_attempts): ${message}`);
      }
      emit({ type: "link.down", server: server.name, cause, message, failed, retryInMs: next.waitMs });
      if (next.waitMs > 0) await sleep(clock, next.waitMs, signal);
    }
  }

  /** Sends the answers of what finishes soon, and stops. The rest is left to the link that follows. */
  handOver(): void {
    this.#stopping.abort();
    this.#stream?.renew(new LinkError("requested", "the agent closed the stream"));
  }

  /** Sends the answers of all that is running, and stops. */
  leave(): void {
    this.#stopping.abort();
    this.#stream?.leave(new LinkError("requested", "the agent closed the stream"));
  }

  /** Stops at once. */
  cut(): void {
    this.leave();
    this.#stream?.cut(new LinkError("requested", "the agent cut the stream"));
  }

  /** Applies an end to the server's backoff, and tells whether the attempt failed. */
  #applyBackoff(server: Server, { reason, upMs }: StreamEnd): boolean {
    if (reason.kind === "too_many_pings") this.#slowPings();
    const dismissed = reason.kind === "goaway" || reason.kind === "too_many_pings";
    const neededMs = RENEWALS.includes(reason.kind) ? 0 : dismissed ? PROMPT_GOAWAY_MS : WORKED_MS;
    const failed = upMs === undefined || upMs < neededMs;
    if (!failed && upMs >= HEALTHY_MS) this.#choice.reset(server);
    if (failed || OVERLOADS.includes(reason.kind)) this.#choice.rest(server, { raise: failed });
    return failed;
  }

  /** An address may finish every handshake and still serve no stream, so the next dial starts with another. */
  #rateRoute(routeId: string, failed: boolean): void {
    const others = this.#failedRoutes.filter((id) => id !== routeId);
    this.#failedRoutes = failed ? [...others, routeId].slice(-MOST_FAILED_ROUTES) : others;
  }

  async #runStream(server: Server): Promise<StreamEnd> {
    const { emit, random, settings } = this.options;
    const over = new AbortController();
    const stream = new Stream({
      ...this.options,
      prime: { ...this.options.prime, apiKey: this.#apiKey.read() },
      address: server.address,
      failedRoutes: this.#failedRoutes,
      pingIntervalMs: this.#pingIntervalMs(),
      maxAgeMs: settings.max_stream_age_seconds * 1000 * (1 - random() / 10),
      bindSchema: (connection, headers) => this.#bindSchema(server, connection, headers),
      onUp: () => {
        emit({ type: "link.up", server: server.name });
        this.#awaitPreferred(server, stream, over.signal);
      },
    });
    this.#stream = stream;
    const end = await stream.run();
    over.abort();
    return end;
  }

  async #bindSchema(server: Server, connection: Connection, headers: HeadersInit): Promise<Binding> {
    if (this.options.schema) return this.options.schema;
    const binding = await askForSchema({ ...this.options, connection, headers, fallback: this.#reflected.get(server) });
    this.#reflected.set(server, binding);
    this.#announce(binding);
    return binding;
  }

  #announce({ source, path }: Binding): void {
    const message = `calling ${path}, as given by ${source}`;
    if (message !== this.#announced) this.options.emit({ type: "schema.bound", message });
    this.#announced = message;
  }

  /** Probes the preferred servers as their backoffs end. It opens no stream there: a contract may hold only one. */
  async #awaitPreferred(current: Server, stream: Stream, over: AbortSignal): Promise<void> {
    const { clock, emit, settings } = this.options;
    const timeoutMs = Math.max(LEAST_PROBE_TIMEOUT_MS, settings.connect_timeout_seconds * 1000);
    const preferred = this.#choice.preferredTo(current);
    while (preferred.length > 0) {
      const { server, waitMs } = this.#choice.next(preferred);
      await sleep(clock, waitMs, over);
      if (over.aborted) return;
      const probe = new Connection({ ...this.options, address: server.address, pingIntervalMs: 0 });
      const healthy = await within(clock, timeoutMs, probe.open()).catch(() => false);
      probe.end(new LinkError("requested", "the probe is over"));
      if (over.aborted) return;
      emit({ type: "server.probed", server: server.name, healthy });
      if (healthy) return stream.renew(new LinkError("preferred_server", `${server.name} is back, and is preferred`));
      this.#choice.rest(server, { raise: true });
    }
  }

  #pingIntervalMs(): number {
    const configuredMs = this.options.settings.keepalive_seconds * 1000;
    return configuredMs && Math.max(configuredMs, this.options.pings.leastIntervalMs);
  }

  #slowPings(): void {
    this.options.pings.leastIntervalMs = 2 * this.#pingIntervalMs();
    const seconds = this.#pingIntervalMs() / 1000;
    const message = `the server said too_many_pings; pinging every ${seconds} s from now on (see keepalive_seconds)`;
    this.options.emit({ type: "warning", message });
  }
}
