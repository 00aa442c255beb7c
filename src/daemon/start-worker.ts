import { Worker } from "../cluster/worker.ts";
import type { Config } from "../config/load.ts";
import { VERSION } from "../runtime/version.ts";
import type { Daemon } from "./lifecycle.ts";
import { changeGuard, startNextRunner } from "./reload.ts";
import { applyConfig, type DaemonOptions, startMonitoring, startRunner, type Wiring } from "./wiring.ts";

/** Loads the contract, and starts to take attempts from NATS. */
export async function startWorker(wiring: Wiring, first: Config, options: DaemonOptions<Config>): Promise<Daemon> {
  let config = first;
  const { settings } = config;
  const { chain_id: chainId = "", smart_contract_id: contractId = "" } = settings;
  const http = await startMonitoring(wiring, config, { ...options, role: "worker" });
  const refuseChanges = changeGuard(config, { keepsJournal: false });
  const worker = new Worker({
    ...wiring,
    clock: wiring.awakeClock,
    id: crypto.randomUUID(),
    settings,
    chainId,
    contractId,
    runner: await startRunner(wiring, config),
  });
  wiring.listen(({ type }) => type === "contract.unavailable" && worker.standAside());
  wiring.emit({ type: "link.configured", servers: [settings.cluster_url ?? ""] });
  wiring.emit({
    type: "started",
    message: `prime-agent ${VERSION} works for ${contractId}, ${settings.num_workers} at a time${http}`,
  });
  return {
    failed: new Promise<never>(() => {}),
    get graceSeconds() {
      return config.settings.shutdown_grace_seconds;
    },
    async reload() {
      const next = await options.loadAgain();
      refuseChanges(next);
      const runner = await startNextRunner(wiring, next);
      config = next;
      applyConfig(wiring, next);
      worker.replace(runner, next.settings);
    },
    finish: () => worker.finish(),
    close: () => worker.close(),
  };
}
