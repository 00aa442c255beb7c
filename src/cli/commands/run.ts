import { loadPrimeConfig } from "../../config/prime.ts";
import { runDaemon } from "../../daemon/lifecycle.ts";
import { startAgent } from "../../daemon/start-agent.ts";
import { wire } from "../../daemon/wiring.ts";
import { reloadingFrom } from "../config-path.ts";
import { command } from "../invocation.ts";
import { refuseToDisplaceService } from "../rivals.ts";

export default command({
  description: "Connect to Prime and run the contract on each transaction",
  async run(_args, { runtime, sources }) {
    const load = async () => {
      const config = loadPrimeConfig(sources);
      await refuseToDisplaceService(config);
      return config;
    };
    const config = await load();
    const wiring = wire(runtime, config, { isDaemon: true });
    return await runDaemon(wiring, (_, controls) =>
      startAgent(wiring, config, { ...reloadingFrom(sources, load), controls }),
    );
  },
});
