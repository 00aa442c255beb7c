// The examples double as `agent init`'s templates, so what it writes is linted and tested like all other code.
import bash from "../../examples/bash/process.sh" with { type: "text" };
// @ts-expect-error: TypeScript resolves a source file to its module, whatever the import's type.
import javascript from "../../examples/javascript/process.js" with { type: "text" };
import python from "../../examples/python/process.py" with { type: "text" };
import tests from "../../examples/tests.yaml" with { type: "text" };
// @ts-expect-error: as above.
import typescript from "../../examples/typescript/process.ts" with { type: "text" };
// @ts-expect-error: as above.
import types from "../contract/types.ts" with { type: "text" };

const CONFIG = `# \`agent dev\`, \`agent test\` and \`agent invoke\` work as this file stands.
# To run against Prime, fill in the next four values and check them with \`agent doctor\`.
server_address: <host:port>
chain_id: <your chain id>
smart_contract_id: <your contract id>
# Better kept out of git: put this line in config.local.yaml, or set AGENT_API_KEY.
api_key: <your API key>

# Turn this on whenever Prime is on another machine.
use_tls: false

# A result is on chain for good, so fail a transaction whose result holds a secret.
secret_in_result: block

# Transactions running at once, and how long each may take.
# num_workers: 10
# transaction_timeout_seconds: 120

# Run transactions with the same value here one at a time, in order.
# order_by: payload.to

# Serve /healthz, /readyz, /status and /metrics.
# http_listen: 127.0.0.1:9464

# \`agent config\` lists every setting.
`;

const GITIGNORE = [
  "/agent",
  ".agent/",
  "config.local.yaml",
  ".env",
  "node_modules/",
  "venv/",
  ".venv/",
  "__pycache__/",
  "",
].join("\n");

const withLocalTypes = (source: string) => source.replaceAll('"prime-agent"', '"./types.d.ts"');

const CONTRACTS = {
  ts: { "process.ts": withLocalTypes(typescript), "types.d.ts": types },
  js: { "process.js": withLocalTypes(javascript), "types.d.ts": types },
  python: { "process.py": python },
  bash: { "process.sh": bash },
} satisfies Record<string, Record<string, string>>;

export type Language = keyof typeof CONTRACTS;
export const LANGUAGES = Object.keys(CONTRACTS) as Language[];

/** The files of a new project, by name. */
export function starterFiles(language: Language): Record<string, string> {
  return { "config.yaml": CONFIG, ...CONTRACTS[language], "tests.yaml": tests, ".gitignore": GITIGNORE };
}
