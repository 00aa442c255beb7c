// What the number of keys costs: an agent's start and memory, and an import and an export.
import { Folder, start } from "../../tests/support/agent.mjs";
import { memoryMb } from "../../tests/support/resources.mjs";
import { FloodServer } from "./flood-server.mjs";
import { contractAt, median, scoped } from "./scope.mjs";

async function timeCommand(t, folder, args) {
  const began = performance.now();
  const command = start(t, folder, args);
  let peakMb = 0;
  const sampling = setInterval(() => {
    peakMb = Math.max(peakMb, memoryMb(command.pid));
  }, 10);
  if ((await command.exited) !== 0) throw new Error(command.stderr);
  clearInterval(sampling);
  return [performance.now() - began, peakMb];
}

export function measureKeys(count) {
  return scoped(async (t) => {
    const server = await new FloodServer().start(t);
    const lines = Array.from({ length: count }, (_, index) => `{"key":"account/${index}","value":${index}}\n`);
    const folder = new Folder({ keys: lines.join("") }).configure(server.address, { contract: contractAt("ledger") });
    const [importMs, importMb] = await timeCommand(t, folder, ["state", "import", "keys"]);
    const [exportMs, exportMb] = await timeCommand(t, folder, ["state", "export"]);
    const [startsMs, idleMb] = [[], []];
    while (startsMs.length < 5) {
      const began = performance.now();
      const agent = start(t, folder);
      await server.flood(1);
      startsMs.push(performance.now() - began);
      idleMb.push(memoryMb(agent.pid));
      await agent.stop();
    }
    return {
      "first answer ms": median(startsMs),
      "idle MB": median(idleMb),
      "import ms": importMs,
      "import MB": importMb,
      "export ms": exportMs,
      "export MB": exportMb,
    };
  });
}
