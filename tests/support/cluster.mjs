import { Folder, PUPPET, start } from "./agent.mjs";
import { startNats } from "./nats.mjs";
import { Prime } from "./prime.mjs";

/** A Prime, NATS and an agent, and a way to start workers that know neither Prime's address nor its key. */
export async function setUpCluster(t, { nats: natsOptions, settings, files = PUPPET } = {}) {
  const [prime, nats] = [await Prime.start(t), await startNats(t, natsOptions)];
  const folder = new Folder(files).configure(prime.address, {
    cluster_url: nats.url,
    http_listen: "127.0.0.1:0",
    ...settings,
  });
  const lines = folder.read("config.yaml").split("\n");
  folder.write("worker.yaml", lines.filter((line) => !/^(api_key|server_address)/.test(line)).join("\n"));
  const startWorker = (...flags) => start(t, folder, ["worker", "--config", "worker.yaml", ...flags]);
  return { prime, nats, folder, agent: start(t, folder), startWorker };
}
