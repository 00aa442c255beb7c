import type { Config } from "../config/load.ts";
import type { Prime } from "../config/prime.ts";
import { watchSources } from "../dev/watch.ts";
import { MemoryJournal } from "../journal/memory.ts";
import type { Binding } from "../link/schema/binding.ts";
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
  load(): Config;
  requestReload(): void;
}

/** The real agent, pointed at the local Prime, and reloaded whenever a source file changes. */
export async function startDevAgent(
  wiring: Wiring,
  { config, load, binding: schema, prime, requestReload }: DevAgentOptions,
): Promise<Daemon> {
  let runner = await startRunner(wiring, config);
  // Each version of the contract starts with no memory of results, so that sending a transaction again runs the new code.
  const journal = new MemoryJournal();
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
      journal.clear();
    },
    finish: () => agent.finish(),
    close: () => agent.close(),
  };
}
