import { Worker } from "../../cluster/worker.ts";
import { loadWorkerConfig } from "../../config/worker.ts";
import { live, refuseChanges } from "../../daemon/lifecycle.ts";
import { adopt, startRunner, startWatching, wire } from "../../daemon/wiring.ts";
import { VERSION } from "../../runtime/version.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Run transactions that an agent hands out through NATS",
  async run(_args, { runtime, sources }) {
    let config = loadWorkerConfig(sources);
    const wiring = wire(runtime, config);
    return await live(wiring, async () => {
      const { settings } = config;
      const { chain_id: chainId = "", smart_contract_id: contractId = "" } = settings;
      const http = await startWatching(wiring, config, "worker");
      const worker = new Worker({
        ...wiring,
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
          const next = loadWorkerConfig(sources);
          refuseChanges(config, next);
          const runner = await startRunner(wiring, next);
          config = next;
          adopt(wiring, next);
          await worker.replace(runner, next.settings);
        },
        finish: () => worker.finish(),
        close: () => worker.close(),
      };
    });
  },
});
