import { backUp } from "../../journal/backup.ts";
import { counted, oneLine } from "../../runtime/output.ts";
import { command, JSON_FLAG, print, UsageError } from "../invocation.ts";
import { loadDataConfig } from "../target.ts";

export default command({
  description: "Write the journal and the state to one checked file; the agent may be running",
  args: {
    file: { type: "positional", required: true, description: "The file to write" },
    force: { type: "boolean", description: "Replace the file if it exists" },
    ...JSON_FLAG,
  },
  async run({ file, force = false, json }, invocation) {
    if (file === "-") throw new UsageError("a backup is checked in a file, so it cannot go to standard output");
    const dataDir = loadDataConfig(invocation).settings.data_dir;
    const { records, head } = await backUp({ dataDir, path: file, mayReplace: force });
    if (json) print(JSON.stringify({ file, records, head }));
    else print(`${oneLine(file)} holds ${counted(records, "record")} and the state, all checked\nhead ${head}`);
    return 0;
  },
});
