import type { ClusterRunner } from "../cluster/runner.ts";
import type { PrimeConfig } from "../config/prime.ts";
import { MIB, shortPath } from "../config/text-file.ts";
import { findContract } from "../contract/find.ts";
import type { Engine } from "../engine/engine.ts";
import { MemoryJournal } from "../journal/memory.ts";
import { watchForSlow } from "../observe/slow.ts";
import { traceProtocolOf } from "../observe/traces/choice.ts";
import { VERSION } from "../runtime/version.ts";
import { dataFolderOf } from "./data-folder.ts";
import type { Daemon } from "./lifecycle.ts";
import { changeGuard, startNextRunner } from "./reload.ts";
import { type DaemonOptions, startMonitoring, startRunner, type Wiring } from "./wiring.ts";

/** Opens the journal, loads the contract or joins the cluster, and dials Prime. */
export async function startAgent(
  wiring: Wiring,
  config: PrimeConfig,
  options: DaemonOptions<PrimeConfig>,
): Promise<Daemon> {
  const { settings, prime } = config;
  const contract = settings.cluster_url ? undefined : findContract(config);
  let current = config;
  const displaced = Promise.withResolvers<never>();
  const openJournal = settings.journal ? await claimJournal(wiring, () => current, displaced.reject) : undefined;
  let engine: Engine | undefined;
  const unanswered = (most: number) => engine?.unanswered(most) ?? [];
  const http = await startMonitoring(wiring, config, { ...options, role: "agent", unanswered });
  const refuseChanges = changeGuard(config, { keepsJournal: settings.journal });
  const cluster = settings.cluster_url ? await joinCluster(wiring, config) : undefined;
  // The contract's process starts up while we load the link.
  const [runner, { Agent }, schema, traces] = await Promise.all([
    cluster ?? startRunner(wiring, config),
    import("./agent.ts"),
    loadSchema(config),
    startTraces(wiring, config),
  ]);

  const disk = openJournal?.();
  const what = contract ? `${shortPath(contract.path)} (${contract.kind})` : `on workers at ${settings.cluster_url}`;
  const journal = disk ? `the journal is in ${shortPath(settings.data_dir)}` : "the journal is off";
  wiring.emit({
    type: "started",
    message: `prime-agent ${VERSION} runs ${what} for ${prime.contractId}; ${journal}${http}${traces ? "; traces are exported" : ""}`,
  });
  const agent = new Agent(wiring, disk ?? new MemoryJournal(), { config, runner, schema }, traces);
  engine = agent.engine;
  const stopWatching = watchForSlow({
    ...wiring,
    timeoutMs: () => current.settings.transaction_timeout_seconds * 1000,
    working: () => agent.engine.working(),
  });

  return {
    engine,
    failed: Promise.race([agent.failed, displaced.promise]),
    get graceSeconds() {
      return current.settings.shutdown_grace_seconds;
    },
    async reload() {
      const next = await options.loadAgain();
      refuseChanges(next);
      for (const message of next.warnings) wiring.emit({ type: "warning", message });
      const schema = await loadSchema(next);
      const runner = cluster ?? (await startNextRunner(wiring, next));
      current = next;
      await agent.replace({ config: next, runner, schema });
    },
    finish: () => agent.finish(),
    async close() {
      stopWatching();
      await agent.close();
      disk?.close();
      await traces?.close();
    },
  };
}

async function startTraces(wiring: Wiring, { prime }: PrimeConfig) {
  const protocol = traceProtocolOf(process.env, wiring.emit);
  if (!protocol) return undefined;
  const { TraceExport } = await import("../observe/traces/export.ts");
  return await TraceExport.start({
    ...wiring,
    protocol,
    chainId: prime.chainId,
    contractId: prime.contractId,
    mask: (text) => wiring.secrets.all.mask(text),
  });
}

async function loadSchema(config: PrimeConfig) {
  const { loadLocalSchema } = await import("../link/schema/load.ts");
  return await loadLocalSchema(config);
}

async function claimJournal(wiring: Wiring, config: () => PrimeConfig, onDisplaced: (error: Error) => void) {
  const { DiskJournal } = await import("../journal/disk.ts");
  const { prime } = config();
  return DiskJournal.claim({
    ...wiring,
    dataDir: dataFolderOf(config()),
    chainId: prime.chainId,
    contractId: prime.contractId,
    maxBytes: () => config().settings.journal_max_mb * MIB,
    onDisplaced,
  });
}

async function joinCluster(
  { awakeClock: clock, emit }: Wiring,
  { settings, prime }: PrimeConfig,
): Promise<ClusterRunner> {
  const { ClusterRunner } = await import("../cluster/runner.ts");
  const { chainId, contractId } = prime;
  return new ClusterRunner({ settings, chainId, contractId, id: crypto.randomUUID(), clock, emit });
}
