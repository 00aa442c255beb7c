import { existsSync } from "node:fs";
import { join } from "node:path";
import { readCases } from "../../author/cases.ts";
import { InputError, parseJsonInput } from "../../author/json-input.ts";
import { transactionFrom } from "../../author/transaction.ts";
import { type Config, loadConfig } from "../../config/load.ts";
import { readApiKeyFile } from "../../config/prime.ts";
import { MIB, readTextFile, shortPath } from "../../config/text-file.ts";
import { findContract } from "../../contract/find.ts";
import { DEV_LINK, startDevAgent } from "../../daemon/dev-agent.ts";
import { type Daemon, runDaemon } from "../../daemon/lifecycle.ts";
import { type Wiring, wire } from "../../daemon/wiring.ts";
import { Feed, MOST_ROWS } from "../../dev/feed.ts";
import { serveDev } from "../../dev/http.ts";
import { narrate } from "../../dev/narrate.ts";
import { LocalPrime } from "../../dev/prime.ts";
import { type Entry, PrimeQueue } from "../../dev/queue.ts";
import { StateView } from "../../dev/state-view.ts";
import { ScratchState } from "../../journal/scratch-state.ts";
import { BUILT_IN } from "../../link/schema/binding.ts";
import { loadLocalSchema } from "../../link/schema/load.ts";
import { oneLine } from "../../runtime/output.ts";
import { command, print, wholeNumber } from "../invocation.ts";
import { givenState, localEnvironment, STATE_FLAG, VARIABLE_FLAGS, withoutPlaceholders } from "../local.ts";

export default command({
  description: "Run the contract against a local Prime, with a page to send transactions from",
  args: {
    "http-port": {
      type: "string",
      default: "8780",
      valueHint: "port",
      description: "The page and POST /tx; 0 picks a free one",
    },
    "grpc-port": {
      type: "string",
      default: "0",
      valueHint: "port",
      description: "The local Prime; 0 picks a free one",
    },
    "no-contract": { type: "boolean", description: "Run only the local Prime, for another client to connect to" },
    send: {
      type: "string",
      valueHint: "file",
      description: "Send this JSON array of transactions or payloads at the start",
    },
    ...VARIABLE_FLAGS,
    ...STATE_FLAG,
  },
  async run(args, invocation) {
    const [httpPort, grpcPort] = (["http-port", "grpc-port"] as const).map((flag) =>
      wholeNumber(flag, args[flag], 65535),
    ) as [number, number];
    const load = () => {
      const config = withoutPlaceholders(loadConfig(invocation.sources));
      return {
        ...config,
        settings: { ...config.settings, ...DEV_LINK, log_format: config.settings.log_format ?? "text" },
      };
    };
    const config = load();
    const contract = invocation.all("no-contract").length > 0 ? undefined : findContract(config);
    const environment = localEnvironment(invocation, config);
    const samples = args.send ? readSamples(args.send) : [];
    const seed = givenState(invocation);
    const wiring = wire(invocation.runtime, config, {
      isDaemon: true,
      isLogged: ({ type }) => type !== "transaction.finished" && type !== "schema.bound",
    });
    wiring.secrets.learn(environment.secrets);

    return await runDaemon(wiring, async (requestReload) => {
      const feed = new Feed(() => wiring.secrets.all);
      const input = samples[0] ?? firstTestInput(config) ?? { hello: "world" };
      const sample = JSON.stringify(input, null, 2);
      feed.publish({
        kind: "hello",
        title: contract ? shortPath(contract.path) : "no contract",
        sample,
        mostRows: MOST_ROWS,
      });
      feed.publish({ kind: "link", state: "waiting" });
      wiring.listen((event) => narrate(feed, event, wiring.secrets.all));
      const queue = new PrimeQueue((entry) => {
        feed.showEntry(entry);
        printEntry(wiring, entry);
      });

      const binding = (await loadLocalSchema(config)) ?? BUILT_IN;
      const { chain_id, smart_contract_id, max_response_bytes } = config.settings;
      const expects = {
        "chain ID": chain_id,
        "smart contract ID": smart_contract_id,
        "API key": contract ? crypto.randomUUID() : keyAtHand(config),
      };
      const prime = new LocalPrime({
        queue,
        binding,
        expects,
        maxAnswerBytes: contract ? 64 * MIB : max_response_bytes,
        clock: wiring.clock,
        onState: (state) => feed.publish({ kind: "link", state }),
      });
      const port = await prime.listen(grpcPort);
      const address = { kind: "tcp", host: "127.0.0.1", port } as const;
      const local = {
        servers: [{ name: "the local Prime", address, priority: 0, weight: 1 }],
        chainId: chain_id ?? "local-chain",
        contractId: smart_contract_id ?? "local-contract",
        apiKey: expects["API key"] ?? "",
      };
      const state = new ScratchState();
      state.reset(seed.list());
      const agent =
        contract && (await startDevAgent(wiring, { config, load, binding, prime: local, state, requestReload }));
      const view = agent && new StateView({ state, feed, clock: wiring.clock, secrets: () => wiring.secrets.all });
      if (view) wiring.listen(view.listen);
      const resetState = async () => {
        await agent?.resetState(seed.list());
        view?.refresh();
        feed.note("the state was reset");
      };

      const pagePort = await serveDev(httpPort, {
        queue,
        feed,
        environment,
        onFault: (fault) => prime.injectFault(fault),
        resetState: agent && resetState,
      });
      print(`The local Prime is at 127.0.0.1:${port}${contract ? "" : ", without TLS, waiting for a client"}.`);
      print(
        `Open http://127.0.0.1:${pagePort}, or: curl -d ${curlData(wiring, input)} http://127.0.0.1:${pagePort}/tx`,
      );
      queue.submit(samples.map((input) => transactionFrom(input, environment)));
      return agent ?? IDLE;
    });
  },
});

const IDLE: Daemon = {
  failed: new Promise(() => {}),
  graceSeconds: 0,
  async reload() {},
  async finish() {},
  async close() {},
};

/** The config may name a key file that only the real machine has. */
function keyAtHand({ settings: { api_key, api_key_file } }: Config): string | undefined {
  return api_key_file && existsSync(api_key_file) ? readApiKeyFile(api_key_file) : api_key;
}

function readSamples(path: string): unknown[] {
  const samples = parseJsonInput(readTextFile(path, 32 * MIB), path);
  if (!Array.isArray(samples) || samples.length > 1024)
    throw new InputError(`${path}: --send takes a JSON array of up to 1024 items`);
  return samples;
}

/** Something that the contract is known to understand, for the page to start with. */
function firstTestInput({ folder }: Config): unknown {
  try {
    return readCases(join(folder, "tests.yaml")).cases[0]?.input;
  } catch {
    return undefined;
  }
}

/** One word for a shell. An input that is too long to type is left to a file. */
function curlData({ secrets }: Wiring, input: unknown): string {
  const json = oneLine(secrets.all.mask(JSON.stringify(input)));
  return json.length > 1000 ? "@FILE" : `'${json.replaceAll("'", "'\\''")}'`;
}

function printEntry({ secrets }: Wiring, { answer }: Entry): void {
  if (!answer) return;
  const text = secrets.all.mask(answer.error || answer.resultJson);
  print(
    oneLine(
      `${answer.error ? "failed   " : "succeeded"} ${answer.transactionId} ${text.length > 200 ? `${text.slice(0, 200)}…` : text}`,
    ),
  );
}
