import type { Attempt } from "../../engine/types.ts";
import { sleep } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs } from "../options.ts";
import type { HostCommand } from "./channel.ts";
import { Host } from "./host.ts";

/** Runs attempts on `contract_processes` hosts, and replaces each host that ends. */
export class HostPool implements ContractRunner {
  files: readonly string[] = [];
  onRoom = () => {};
  readonly #hosts = new Set<Host>();
  readonly #closing = new AbortController();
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

  /** A lone host can keep to the limit itself, which saves a round trip for each transaction. */
  get takesWorkAhead(): boolean {
    return this.options.settings.contract_processes === 1 && [...this.#hosts].every((host) => host.pipelined);
  }

  offer(attempt: Attempt): boolean {
    let best: Host | undefined;
    for (const host of this.#hosts) {
      // Earlier attempts are on their way back from it, and must not be overtaken.
      if (host.recalling) return false;
      if (host.accepts(attempt) && (!best || host.load < best.load)) best = host;
    }
    best?.run(attempt);
    return best !== undefined;
  }

  flush(): void {
    for (const host of this.#hosts) host.flush();
  }

  recall(): void {
    for (const host of this.#hosts) host.recall();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    // What was wrong with this contract says nothing of the one that replaces it.
    if (this.#unavailable) this.options.emit({ type: "contract.available" });
    const hosts = [...this.#hosts];
    this.options.children.close();
    await Promise.all(hosts.map((host) => host.gone));
  }

  #spawn(): Host {
    const host = new Host({ ...this.options, command: this.command, onRoom: () => this.onRoom() });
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
      this.onRoom();

      const cause = await host.gone;
      if (signal.aborted) return;
      if (fault === undefined) emit({ type: "contract.restarted", message: `the contract ${cause}; restarting it` });
      failures = host.answered > 0 ? 0 : failures + 1;
      await sleep(clock, restartDelayMs(failures), signal);
      if (signal.aborted) return;
    }
  }
}
