// Records which functions a start and a first transaction use. With their bytecode laid out together, less of the
// executable is in memory.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const PATIENCE_MS = 60_000;

const FILES = {
  "config.yaml": "chain_id: a\nsmart_contract_id: a\napi_key: a\ndata_dir: data\n",
  "process.ts": "export const processTransaction = async (tx: string) => ({ data: JSON.parse(tx).payload });\n",
  "samples.json": '[{ "amount": 1 }]\n',
};

/** Runs the executable against its own local Prime, in an empty folder. Gives an order file for each of its processes. */
export async function recordOrder(executable, folder) {
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(folder, name), text);
  const started = [];
  let output = "";
  const start = (args, env = {}) => {
    const child = spawn(executable, args, { cwd: folder, env, timeout: PATIENCE_MS, killSignal: "SIGKILL" });
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
    started.unshift({ child, closed: once(child, "close") });
  };
  const waitFor = async (pattern) => {
    while (!pattern.test(output)) {
      if (started.some(({ child }) => child.exitCode !== null || child.signalCode))
        throw new Error(`the training run ended before it printed ${pattern}:\n${output}`);
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
    return pattern.exec(output);
  };

  try {
    start(["dev", "--no-contract", "--http-port=0", "--send=samples.json"]);
    const [, address] = await waitFor(/local Prime is at ([\d.:]+),/);
    start([`--server-address=${address}`], { BUN_BYTECODE_ORDER_OUT: join(folder, "order.%p") });
    await waitFor(/^succeeded/m);
  } finally {
    for (const { child, closed } of started) {
      child.kill();
      await closed;
    }
  }
  // The contract's process starts last, and comes first here: it uses little, and should not map the agent's part.
  const pids = readdirSync(folder).flatMap((name) => /^order\.(\d+)$/.exec(name)?.[1] ?? []);
  if (pids.length < 2) throw new Error(`the training run left too few order files:\n${output}`);
  return pids.sort((a, b) => b - a).map((pid) => join(folder, `order.${pid}`));
}
