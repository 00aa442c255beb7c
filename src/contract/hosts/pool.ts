import type { Attempt } from "../../engine/types.ts";
import { every, sleep, within } from "../../runtime/clock.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs } from "../options.ts";
import { isShortage } from "../process/children.ts";
import { overMemoryLimit } from "../process/groups.ts";
import type { HostCommand } from "./channel.ts";
import { Host } from "./host.ts";

/**
 * A retiring host gets this long to end before its replacement starts beside it. So the two seldom share the contract's
 * files and ports, and yet one slow transaction does not hold up all the others. There is no such
 * delay while attempts wait for state.
 */
const OVERLAP_AFTER_MS = 2000;
/** A host that has lived this long was no failure, even if it had no work. */
const PROVEN_MS = 10_000;
/** After this many hosts in a row have failed, the contract counts as unusable. */
const MOST_FAILURES = 3;
const SHORTAGE_RETRY_MS = 100;
const POLL_MS = 20;
const STALLED = "the contract's process is blocked outside any transaction, and starts none";

/** Runs attempts on `contract_processes` hosts, and replaces each host that ends. */
export class HostPool implements ContractRunner {
  files: readonly string[] = [];
  onRoom = () => {};
  readonly #hosts = new Set<Host>();
  readonly #closing = new AbortController();
  readonly #places: number;
  /** Why transactions cannot run just now. */
  #fault: string | undefined;
  #hasOutgrownLimit = false;
  /** No host could take the attempt that the others wait for. */
  #urgentWaits = false;

  constructor(
    private readonly command: HostCommand,
    private readonly options: RunnerOptions,
  ) {
    this.#places = Math.min(options.settings.contract_processes, options.settings.num_workers);
  }

  /** Rejects with the reason if the contract cannot be loaded. */
  async start(): Promise<void> {
    const hosts = Array.from({ length: this.#places }, () => this.#spawn());
    this.files = (await Promise.all(hosts.map((host) => host.ready))).flat();
    for (const host of hosts) this.#supervise(host);
  }

  /** A lone host can keep to the limit itself, which saves a round trip for each transaction. */
  get takesWorkAhead(): boolean {
    if (this.#places > 1) return false;
    for (const host of this.#hosts) if (!host.takesWorkAhead && (host.state === "ready" || host.load > 0)) return false;
    return true;
  }

  offer(attempt: Attempt): boolean {
    let best: Host | undefined;
    for (const host of this.#hosts) {
      // Earlier attempts are on their way back from it, and must not be overtaken.
      if (host.recalling) return false;
      if (host.accepts(attempt) && (!best || host.load < best.load)) best = host;
    }
    if (!best && (attempt.alone || attempt.urgent)) this.#makeWayFor(attempt);
    this.#urgentWaits = !best && attempt.urgent;
    best?.run(attempt);
    return best !== undefined;
  }

  flush(): void {
    for (const host of this.#hosts) host.flush();
  }

  hurry(attempt: Attempt): void {
    for (const host of this.#hosts) host.hurry(attempt);
  }

  abort(attempt: Attempt, cause: string): void {
    for (const host of this.#hosts) host.abort(attempt, cause);
  }

  recall(): void {
    this.#urgentWaits = false;
    for (const host of this.#hosts) host.recall();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    // What was wrong with this contract says nothing of the one that replaces it.
    this.#setFault(undefined);
    for (const host of this.#hosts) host.stop();
    await Promise.all([...this.#hosts].map((host) => host.gone));
    this.options.children.close();
  }

  #makeWayFor({ urgent }: Attempt): void {
    const ready = [...this.#hosts].filter(({ state }) => state === "ready");
    if (ready.length < this.#places) return;
    const host = ready.find(({ load }) => load === 0) ?? ready.find(({ isParked }) => urgent && isParked);
    host?.retire("needs a new process, to tell whether a transaction caused a crash");
  }

  #spawn(): Host {
    const host = new Host({
      ...this.options,
      command: this.command,
      allowsSetUp: !this.#hasOutgrownLimit,
      onRoom: () => this.onRoom(),
      onStall: (isStalled) => this.#setFault(isStalled ? STALLED : undefined),
    });
    this.#hosts.add(host);
    host.gone.then((cause) => {
      this.#hasOutgrownLimit ||= cause === overMemoryLimit(this.options.settings.contract_memory_mb);
      this.#hosts.delete(host);
      this.onRoom();
    });
    return host;
  }

  /** Keeps one place filled for as long as the pool is open. */
  async #supervise(first: Host): Promise<void> {
    const { clock, emit } = this.options;
    const { signal } = this.#closing;
    let failures = 0;
    for (let host = first; !signal.aborted; host = await this.#replace(host, failures)) {
      const loadedAt = clock.now();
      const stopWatching = this.#clearFaultOnceProven(host, failures);
      this.onRoom();

      const { cause, crashed } = await host.retired;
      stopWatching();
      if (signal.aborted) return;
      emit({ type: "contract.restarted", message: `the contract ${cause}; restarting it` });
      const worked = (crashed ? host.answered : host.started) > 0 || clock.now() - loadedAt > PROVEN_MS;
      failures = worked ? 0 : failures + 1;
      if (failures >= MOST_FAILURES && host.started === 0) this.#setFault(`the contract does not stay up: it ${cause}`);
      if (crashed || !worked) await sleep(clock, restartDelayMs(failures), signal);
    }
  }

  /** After hosts that kept ending at once, having loaded is not enough to count as well again. */
  #clearFaultOnceProven(host: Host, failures: number): () => void {
    if (failures < MOST_FAILURES) this.#setFault(undefined);
    if (this.#fault === undefined) return () => {};
    const since = this.options.clock.now();
    return every(this.options.clock, 100, () => {
      if (host.started > 0 || this.options.clock.now() - since > PROVEN_MS) this.#setFault(undefined);
    });
  }

  /** Resolves to a host that has loaded, unless the pool is closed first. */
  async #replace(old: Host, failuresBefore: number): Promise<Host> {
    const { clock, emit } = this.options;
    const { signal } = this.#closing;
    const overlapAt = clock.now() + OVERLAP_AFTER_MS;
    while (!this.#urgentWaits && clock.now() < overlapAt && !(await within(clock, POLL_MS, old.gone)));
    for (let failures = failuresBefore; !signal.aborted; ) {
      const besideOld = old.state !== "gone";
      const host = this.#spawn();
      const error = await host.ready.then(
        () => undefined,
        (error: Error) => error,
      );
      if (!error || signal.aborted) return host;
      if (besideOld) {
        const message = `the contract cannot be started while its old process finishes, so transactions wait for that: ${error.message}`;
        emit({ type: "warning", message });
        // What it holds may be waiting for a transaction that only the new host can run.
        while (!(await within(clock, POLL_MS, old.gone))) if (this.#urgentWaits && old.isParked) old.abandonWaiters();
      } else {
        this.#setFault(`the contract cannot be started: ${error.message}`);
        await sleep(clock, isShortage(error.cause) ? SHORTAGE_RETRY_MS : restartDelayMs(++failures), signal);
      }
    }
    return old;
  }

  #setFault(fault: string | undefined): void {
    if (fault !== undefined) this.options.emit({ type: "contract.unavailable", message: fault });
    else if (this.#fault !== undefined) this.options.emit({ type: "contract.available" });
    this.#fault = fault;
  }
}
