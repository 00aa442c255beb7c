import { loadWorkerConfig } from "../../config/worker.ts";
import { runDaemon } from "../../daemon/lifecycle.ts";
import { startWorker } from "../../daemon/start-worker.ts";
import { wire } from "../../daemon/wiring.ts";
import { reloadingFrom } from "../config-path.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Run transactions that an agent hands out through NATS",
  async run(_args, { runtime, sources }) {
    const load = async () => loadWorkerConfig(sources);
    const config = await load();
    const wiring = wire(runtime, config, { isDaemon: true });
    return await runDaemon(wiring, (_, controls) =>
      startWorker(wiring, config, { ...reloadingFrom(sources, load), controls }),
    );
  },
});
