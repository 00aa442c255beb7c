import { MIB } from "../../config/text-file.ts";
import { type Status, summarise } from "../../observe/status.ts";
import { counted, duration, oneLine } from "../../runtime/output.ts";
import { reach } from "../control.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";

export default command({
  description: "Show how a running agent is doing; exit 1 unless it is ready",
  args: JSON_FLAG,
  async run({ json }, invocation) {
    const [{ status }] = await reach(invocation);
    print(json ? JSON.stringify(status) : describe(status).map(oneLine).join("\n"));
    return status.ready ? 0 : 1;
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
    contract: `${status.smart_contract_id} on ${status.chain_id}${contract.version ? `, version ${contract.version}` : ""}; ${contract.restarts} host restarts`,
    process: `${status.role} ${status.version}, pid ${status.pid}, running for ${ago(status.started_at)}`,
    link: `${link.up ? "up" : "down"} for ${ago(link.since)}${link.last_error ? `; last ended: ${link.last_error}` : ""}`,
    servers: servers.map(health).join(", "),
    reconnects: counts(link.reconnects),
    deadlines: counts(status.deadline_hits),
    journal: `${(journal.bytes / MIB).toFixed(1)} MB; ${transactions.from_journal} answers from it, ${transactions.joined} joined`,
    // An agent of an earlier version has neither of the next two.
    ...(state && {
      state: `${counted(state.keys, "key")}, ${(state.bytes / MIB).toFixed(1)} MB; ${state.waiting} waiting for their turn, ${duration(state.waited_seconds * 1000)} in finished waits`,
    }),
    ...(status.log?.dropped_lines && { log: `${status.log.dropped_lines} lines dropped` }),
    ...(status.last_reload_error && { reload: `refused: ${status.last_reload_error}` }),
  };
  const headline = `${status.ready ? "ready" : "NOT READY"}: ${summarise(status)}`;
  return [
    headline,
    ...Object.entries(rows).map(([name, text]) => `  ${name.padEnd(11)}${text}`),
    ...listUnanswered(status),
  ];
}

/** An agent of an earlier version lists none. */
function listUnanswered({ unanswered = [] }: Status): string[] {
  const width = Math.max(0, ...unanswered.map(({ transaction_id }) => transaction_id.length));
  const lines = unanswered.map(({ transaction_id, age_seconds, attempt, waits_for }) => {
    const progress = attempt === 0 ? "not started" : `attempt ${attempt}`;
    return `  ${transaction_id.padEnd(width)}  ${duration(age_seconds * 1000).padStart(8)}  ${progress.padEnd(11)}  waits for ${waits_for}`;
  });
  return lines.length === 0 ? [] : ["oldest unanswered transactions:", ...lines];
}
