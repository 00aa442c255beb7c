import type { Config } from "../config/load.ts";
import type { Prime } from "../config/prime.ts";
import { watchSources } from "../dev/watch.ts";
import { MemoryJournal, stepsToKeep } from "../journal/memory.ts";
import type { ScratchState } from "../journal/scratch-state.ts";
import type { Binding } from "../link/schema/binding.ts";
import type { StateEntry } from "../transaction/state.ts";
import { Agent } from "./agent.ts";
import type { Daemon } from "./lifecycle.ts";
import { startRunner, type Wiring } from "./wiring.ts";

/** Short, so that an author sees a recovery within seconds. */
export const DEV_LINK = {
  use_tls: false,
  tls_server_name: undefined,
  keepalive_seconds: 2,
  keepalive_timeout_seconds: 2,
  reconnect_delay_seconds: 0.25,
  max_backoff_seconds: 0.5,
  max_reconnect_attempts: 0,
};

interface DevAgentOptions {
  readonly config: Config;
  readonly binding: Binding;
  readonly prime: Prime;
  readonly state: ScratchState;
  load(): Config;
  requestReload(): void;
}

export interface DevAgent extends Daemon {
  /** Waits for what is running, and then starts afresh with this state. */
  resetState(entries: Iterable<StateEntry>): Promise<void>;
}

/** The real agent, pointed at the local Prime, and reloaded whenever a source file changes. */
export async function startDevAgent(
  wiring: Wiring,
  { config, load, binding: schema, prime, state, requestReload }: DevAgentOptions,
): Promise<DevAgent> {
  let runner = await startRunner(wiring, config);
  const journal = new MemoryJournal(state);
  const agent = new Agent(wiring, journal, { config: { ...config, prime }, runner, schema });
  watchSources({
    ...wiring,
    folder: config.folder,
    files: () => [...config.files, ...runner.files],
    onChange: requestReload,
  });
  return {
    failed: agent.failed,
    graceSeconds: config.settings.shutdown_grace_seconds,
    async reload() {
      const next = load();
      runner = await startRunner(wiring, next);
      await agent.replace({ config: { ...next, prime }, runner, schema });
      // Sending a transaction again is to run the new code, unless the state already has its writes. A failure keeps its steps.
      journal.clear((record) => !!record.writes?.length || !!stepsToKeep(record));
    },
    resetState: (entries) =>
      agent.engine.changeState(() => {
        state.reset(entries);
        journal.clear();
      }),
    finish: () => agent.finish(),
    close: () => agent.close(),
  };
}
