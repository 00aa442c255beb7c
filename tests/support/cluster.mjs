import { Folder, httpOf, PUPPET, start } from "./agent.mjs";
import { startNats } from "./nats.mjs";
import { Prime } from "./prime.mjs";
import { until } from "./wait.mjs";

/**
 * A Prime, NATS and an agent, and a way to start workers that know neither Prime's address nor its key. If the test
 * fails, it prints what the agents and workers logged.
 */
export async function setUpCluster(t, { nats: natsOptions, settings, files = PUPPET } = {}) {
  const [prime, nats] = [await Prime.start(t), await startNats(t, natsOptions)];
  const folder = new Folder(files).configure(prime.address, {
    cluster_url: nats.url,
    http_listen: "127.0.0.1:0",
    ...settings,
  });
  const lines = folder.read("config.yaml").split("\n");
  folder.write("worker.yaml", lines.filter((line) => !/^(api_key|server_address)/.test(line)).join("\n"));

  const started = [];
  const startAs = (role, args) => {
    started.push([role, start(t, folder, args)]);
    return started.at(-1)[1];
  };
  t.after(() => {
    if (t.passed) return;
    for (const [role, { pid, output }] of started) t.diagnostic(`${role} ${pid} logged:\n${output.slice(-4000)}`);
  });
  const startAgent = (...flags) => startAs("agent", ["--config", "config.yaml", ...flags]);
  const startWorker = (...flags) => startAs("worker", ["worker", "--config", "worker.yaml", ...flags]);
  return { prime, nats, folder, agent: startAgent(), startAgent, startWorker };
}

/** Waits until /readyz fails for this reason. */
export async function unreadyFor(daemon, reason) {
  const get = await httpOf(daemon);
  await until(async () => {
    const response = await get("/readyz");
    return reason.test(await response.text()) && !response.ok;
  }, `/readyz to fail with ${reason}`);
}
