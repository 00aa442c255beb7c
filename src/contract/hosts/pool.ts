import { sleep } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import type { Job, Outcome } from "../../transaction/types.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs } from "../options.ts";
import type { HostCommand } from "./channel.ts";
import { Host, type Ticket } from "./host.ts";

/** Runs jobs on `contract_processes` hosts, and replaces each host that ends. */
export class HostPool implements ContractRunner {
  files: readonly string[] = [];
  readonly #hosts = new Set<Host>();
  readonly #closing = new AbortController();
  #queue: Ticket[] = [];
  #recalling = false;
  #unavailable = false;

  constructor(
    private readonly command: HostCommand,
    private readonly options: RunnerOptions,
  ) {}

  /** Rejects with the reason if the contract cannot be loaded. */
  async start(): Promise<void> {
    const { contract_processes, num_workers } = this.options.settings;
    const hosts = Array.from({ length: Math.min(contract_processes, num_workers) }, () => this.#spawn());
    this.files = (await Promise.all(hosts.map((host) => host.ready))).flat();
    for (const host of hosts) this.#supervise(host);
  }

  run(job: Job): Promise<Outcome | undefined> {
    this.#recalling = false;
    return new Promise((resolve) => {
      this.#queue.push({ job, attempts: job.earlierAttempts ?? 0, suspect: false, resolve });
      this.#dispatch();
    });
  }

  async recall(): Promise<void> {
    this.#recalling = true;
    this.#dispatch();
    await Promise.all([...this.#hosts].map((host) => host.recall()));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    // What was wrong with this contract says nothing of the one that replaces it.
    if (this.#unavailable) this.options.emit({ type: "contract.available" });
    const hosts = [...this.#hosts];
    this.options.children.close();
    this.#dispatch();
    await Promise.all(hosts.map((host) => host.gone));
  }

  #spawn(): Host {
    const host = new Host({
      ...this.options,
      command: this.command,
      closing: this.#closing.signal,
      onRoom: () => this.#dispatch(),
      onReturn: (tickets) => {
        this.#queue = [...tickets, ...this.#queue];
        this.#dispatch();
      },
    });
    this.#hosts.add(host);
    host.gone.then(() => this.#hosts.delete(host));
    return host;
  }

  /** Keeps one place filled for as long as the pool is open. */
  async #supervise(first: Host): Promise<void> {
    const { clock, emit } = this.options;
    const { signal } = this.#closing;
    let failures = 0;
    for (let host = first; ; host = this.#spawn()) {
      const fault = await host.ready.then(() => undefined, reasonOf);
      if (signal.aborted) return;
      if (fault === undefined && this.#unavailable) emit({ type: "contract.available" });
      if (fault !== undefined)
        emit({ type: "contract.unavailable", message: `the contract cannot be started: ${fault}` });
      this.#unavailable = fault !== undefined;
      this.#dispatch();

      const cause = await host.gone;
      if (signal.aborted) return;
      if (fault === undefined) emit({ type: "contract.restarted", message: `the contract ${cause}; restarting it` });
      failures = host.answered > 0 ? 0 : failures + 1;
      await sleep(clock, restartDelayMs(failures), signal);
      if (signal.aborted) return;
    }
  }

  #dispatch(): void {
    const closed = this.#closing.signal.aborted;
    if (this.#recalling || closed) {
      // One that a host died under counts as running, unless there is no host to be had for it.
      const stays = (ticket: Ticket) =>
        ticket.attempts > (ticket.job.earlierAttempts ?? 0) && !this.#unavailable && !closed;
      for (const ticket of this.#queue) if (!stays(ticket)) ticket.resolve(undefined);
      this.#queue = this.#queue.filter(stays);
    }
    while (this.#queue.length > 0) {
      const host = this.#hostFor(this.#queue[0] as Ticket);
      if (!host) return;
      host.run(this.#queue.shift() as Ticket);
    }
  }

  #hostFor(ticket: Ticket): Host | undefined {
    const { contract_processes, num_workers } = this.options.settings;
    let best: Host | undefined;
    let load = 0;
    for (const host of this.#hosts) {
      load += host.load;
      if (host.state === "ready" && !host.isolating && host.load < (best?.load ?? Number.POSITIVE_INFINITY))
        best = host;
    }
    if (!best || (ticket.suspect && best.load > 0)) return undefined;
    // A lone host can be sent work ahead and hold the limit itself, which saves a round trip for each transaction.
    return load < num_workers || (best.pipelined && contract_processes === 1) ? best : undefined;
  }
}
