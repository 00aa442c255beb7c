import { loadWorkerConfig } from "../../config/worker.ts";
import { runDaemon } from "../../daemon/lifecycle.ts";
import { startWorker } from "../../daemon/start-worker.ts";
import { wire } from "../../daemon/wiring.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Run transactions that an agent hands out through NATS",
  async run(_args, { runtime, sources }) {
    const config = loadWorkerConfig(sources);
    const wiring = wire(runtime, config, { isDaemon: true });
    return await runDaemon(wiring, () => startWorker(wiring, config, () => loadWorkerConfig(sources)));
  },
});
