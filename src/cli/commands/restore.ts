import type { Settings } from "../../config/settings.ts";
import type { Loss } from "../../journal/loss.ts";
import { type Prospect, restore } from "../../journal/restore.ts";
import { block, counted } from "../../runtime/output.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { withoutPlaceholders } from "../local.ts";
import { loadDataConfig } from "../target.ts";

const CONSEQUENCE = "Prime does not send answered transactions again, so their writes to state are gone";

export default command({
  description: "Put a backup in the journal's place, and keep what it replaces. The agent must be stopped",
  args: {
    file: { type: "positional", required: true, description: "What `agent backup` wrote" },
    force: { type: "boolean", description: "Go on although records are dropped, or the backup is another contract's" },
    ...JSON_FLAG,
  },
  async run({ file, force, json }, invocation) {
    const { settings } = withoutPlaceholders(loadDataConfig(invocation, { writes: true }));
    const approve = (prospect: Prospect) => {
      const objection = force ? undefined : objectionTo(prospect, settings);
      if (objection) throw new Error(`nothing was restored: ${objection}.\nTo restore it all the same, add --force`);
    };
    const { contents, loss, kept } = restore({ dataDir: settings.data_dir, path: file, approve });
    const { records, head, newestMs } = contents;
    if (json) {
      print(JSON.stringify({ records, head, dropped_records: loss?.records ?? null, kept: kept ?? null }));
      return 0;
    }
    const until = newestMs === undefined ? "" : `, the newest from ${new Date(newestMs).toISOString()}`;
    const lines = [
      `restored ${counted(records, "record")} and the state to ${settings.data_dir}${until}`,
      `head ${head}`,
      ...(kept ? [`the journal that it replaces is kept as ${kept}`] : []),
      ...(loss ? [] : ["that journal is too damaged to tell which of its records the backup lacks"]),
      loss?.records
        ? `dropped ${describe(loss)}. ${CONSEQUENCE}`
        : `Any transactions after the backup's newest are lost: ${CONSEQUENCE}`,
      ...(loss?.steps ? [`dropped ${describeSteps(loss)}`] : []),
    ];
    print(block(lines.join("\n"), ""));
    return 0;
  },
});

function objectionTo({ owners, loss }: Prospect, { chain_id, smart_contract_id }: Settings): string | undefined {
  const isOurs = owners.some(
    ({ chainId, contractId }) => (chain_id ?? chainId) === chainId && (smart_contract_id ?? contractId) === contractId,
  );
  const names = owners.map(({ chainId, contractId }) => `${contractId} on ${chainId}`).join(", ");
  const objections = [
    ...(owners.length > 0 && !isOurs ? [`the backup is of ${names}, and not of this config's contract`] : []),
    ...(loss?.records ? [`it would drop ${describe(loss)}. ${CONSEQUENCE}`] : []),
    ...(loss?.steps ? [`it would drop ${describeSteps(loss)}`] : []),
  ];
  return objections.join("; and ") || undefined;
}

function describe({ records, pruned, withWrites, span }: Loss): string {
  const lacking = `${counted(records, "record")} that the backup lacks`;
  const ends = span.map(({ transactionId, finishedAt }) => `${transactionId} at ${new Date(finishedAt).toISOString()}`);
  const details = ends.length > 0 ? ` (${ends.join(" to ")}), of which ${withWrites} wrote to state` : "";
  if (pruned === 0) return lacking + details;
  return `${lacking}: ${pruned} that were pruned, any of which may have written to state, and ${records - pruned} later ones${details}`;
}

function describeSteps({ steps }: Loss): string {
  return `${counted(steps, "stored step")} of unfinished transactions, whose actions are then called again, with the same keys`;
}
