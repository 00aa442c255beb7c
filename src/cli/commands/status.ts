import { loadConfig } from "../../config/load.ts";
import { MIB } from "../../config/text-file.ts";
import { askStatus } from "../../daemon/status-socket.ts";
import { type Status, summarise } from "../../observe/status.ts";
import { duration, oneLine } from "../../runtime/output.ts";
import { placesOf } from "../../service/places.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { serviceName } from "../service-name.ts";

export default command({
  description: "Show how a running agent is doing; exit 1 unless it is ready",
  args: { ...JSON_FLAG, name: { type: "string", description: "Ask the service that was installed under this name" } },
  async run({ json, name }, { sources }) {
    const service = placesOf(serviceName(name)).state;
    const settings = name ? undefined : loadConfig(sources).settings;
    const own = settings ? [settings.data_dir] : [];
    for (const dataDir of [...own, service]) {
      const status = (await askStatus(dataDir)) ?? (await askStatus(dataDir, "worker"));
      // The unnamed service stands in for a folder's own agent, unless it runs another contract.
      const wanted = dataDir === service ? settings?.smart_contract_id : undefined;
      if (!status || (wanted && wanted !== status.smart_contract_id)) continue;
      print(json ? JSON.stringify(status) : describe(status).map(oneLine).join("\n"));
      return status.ready ? 0 : 1;
    }
    throw new Error(`no agent is running with the data folder ${own[0] ?? service}`);
  },
});

function describe(status: Status): string[] {
  const { link, transactions, servers, journal, contract, state } = status;
  const ago = (time: string) => duration(Date.now() - Date.parse(time));
  const counts = (record: Record<string, number>) =>
    Object.entries(record)
      .flatMap(([name, count]) => (count ? `${count} ${name}` : []))
      .join(", ") || "none";
  const health = ({ address, healthy }: Status["servers"][number]) =>
    `${address} (${healthy === null ? "not tried" : healthy ? "healthy" : "failing"})`;
  const rows = {
    contract: `${status.smart_contract_id} on ${status.chain_id}; ${contract.restarts} host restarts`,
    process: `${status.role} ${status.version}, pid ${status.pid}, running for ${ago(status.started_at)}`,
    link: `${link.up ? "up" : "down"} for ${ago(link.since)}${link.last_error ? `; last ended: ${link.last_error}` : ""}`,
    servers: servers.map(health).join(", "),
    reconnects: counts(link.reconnects),
    deadlines: counts(status.deadline_hits),
    journal: `${(journal.bytes / MIB).toFixed(1)} MB; ${transactions.from_journal} answers from it, ${transactions.joined} joined`,
    // An agent of an earlier version has neither of the next two.
    ...(state && {
      state: `${state.keys} keys, ${(state.bytes / MIB).toFixed(1)} MB; ${state.waiting} waiting for their turn, ${duration(state.waited_seconds * 1000)} in finished waits`,
    }),
    ...(status.log?.dropped_lines && { log: `${status.log.dropped_lines} lines dropped` }),
    ...(status.last_reload_error && { reload: `refused: ${status.last_reload_error}` }),
  };
  const headline = `${status.ready ? "ready" : "NOT READY"}: ${summarise(status)}`;
  return [headline, ...Object.entries(rows).map(([name, text]) => `  ${name.padEnd(11)}${text}`)];
}
