// How many records a journal of the default size holds, and what a start on a full one takes.
import { start } from "../../tests/support/agent.mjs";
import { memoryMb } from "../../tests/support/resources.mjs";
import { FloodServer } from "./flood-server.mjs";
import { contractAt, scoped, startAgent } from "./scope.mjs";

const TRANSACTIONS = 600_000;

export function measureFullJournal(contract) {
  return scoped(async (t) => {
    const server = await new FloodServer().start(t);
    const { folder, agent } = startAgent(t, server, { contract: contractAt(contract) });
    await server.flood(TRANSACTIONS);
    await agent.stop();
    const verify = start(t, folder, ["journal", "verify", "--json"]);
    if ((await verify.exited) !== 0) throw new Error(verify.stderr);
    const began = performance.now();
    const { pid } = start(t, folder);
    await server.flood(1);
    const firstAnswerMs = performance.now() - began;
    return { records: JSON.parse(verify.stdout).records, "first answer ms": firstAnswerMs, "idle MB": memoryMb(pid) };
  });
}
