import { parseArgs } from "node:util";
import { STATE_LIMITS } from "../../transaction/state.ts";
import { askAgent } from "./ask.ts";
import { UsageError } from "./usage-error.ts";

const USAGE =
  "inside a contract, use: state get KEY | set KEY JSON | delete KEY | list [PREFIX] [--after KEY] [--limit N]";
/** Spacing is dropped from a value, so more may be read than can be stored. */
const MOST_INPUT_BYTES = 4 * STATE_LIMITS.valueBytes;

/** Gives what is to be printed. A key or a value may start with a dash, so only `list` has flags. */
export async function useState([op, ...args]: readonly string[]): Promise<string> {
  const [key, json] = args;
  if (op === "list") return await list(args);
  if (op === "get" && args.length === 1)
    return `${(await askAgent({ type: "state", op, key })).value_json ?? "null"}\n`;
  if (op === "set" && args.length === 2)
    await askAgent({ type: "state", op, key, value_json: json === "-" ? await readInput() : json });
  else if (op === "delete" && args.length === 1) await askAgent({ type: "state", op, key });
  else throw new UsageError(USAGE);
  return "";
}

async function list(args: string[]): Promise<string> {
  const { values, positionals } = parseListArguments(args);
  if (positionals.length > 1 || !/^\d+$/.test(values.limit ?? "0")) throw new UsageError(USAGE);
  const limit = values.limit === undefined ? undefined : Number(values.limit);
  const { entries = [] } = await askAgent({
    type: "state",
    op: "list",
    prefix: positionals[0],
    after: values.after,
    limit,
  });
  return `[${entries.map(({ key, value_json }) => `{"key":${JSON.stringify(key)},"value":${value_json}}`).join()}]\n`;
}

function parseListArguments(args: string[]) {
  try {
    return parseArgs({
      args,
      allowPositionals: true,
      options: { after: { type: "string" }, limit: { type: "string" } },
    });
  } catch {
    throw new UsageError(USAGE);
  }
}

async function readInput(): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin) {
    size += chunk.length;
    if (size > MOST_INPUT_BYTES) throw new Error("the value is over the limit of 1 MiB as JSON");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}
