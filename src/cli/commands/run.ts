import { loadPrimeConfig } from "../../config/prime.ts";
import { runDaemon } from "../../daemon/lifecycle.ts";
import { startAgent } from "../../daemon/start-agent.ts";
import { wire } from "../../daemon/wiring.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Connect to Prime and run the contract on each transaction",
  async run(_args, { runtime, sources }) {
    const config = loadPrimeConfig(sources);
    const wiring = wire(runtime, config, { isDaemon: true });
    return await runDaemon(wiring, () => startAgent(wiring, config, () => loadPrimeConfig(sources)));
  },
});
