import { accessSync, constants, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ConfigError } from "../../config/error.ts";
import { readDespiteFaults } from "../../config/faulty.ts";
import { isOverridden } from "../../config/load.ts";
import { loadPrimeConfig, type PrimeConfig } from "../../config/prime.ts";
import { shortPath } from "../../config/text-file.ts";
import { findContract } from "../../contract/find.ts";
import { startRunner, wire } from "../../daemon/wiring.ts";
import { JOURNAL_FILES } from "../../journal/files.ts";
import { JOURNAL_FILE } from "../../journal/format.ts";
import { LOCK_FILE, lockDataDir } from "../../journal/lock.ts";
import { JournalReader } from "../../journal/reader.ts";
import { checkServer } from "../../link/check.ts";
import { LinkError } from "../../link/error.ts";
import { loadLocalSchema } from "../../link/schema/load.ts";
import type { Clock } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { block } from "../../runtime/output.ts";
import { foreignFileIn, ownershipFault } from "../../runtime/ownership.ts";
import { installedServices } from "../../service/installed.ts";
import { selectorFor } from "../../service/places.ts";
import { configOf } from "../../service/settings.ts";
import { command, type Invocation, JSON_FLAG, print } from "../invocation.ts";
import { isStreamHeld } from "../rivals.ts";
import { holderOf, withServiceHere } from "../target.ts";

interface Check {
  readonly step: string;
  readonly outcome: "ok" | "warning" | "skipped" | "failed";
  readonly detail: string;
}

/** The steps so far, and the one that is under way. */
class Checklist {
  readonly checks: Check[] = [];
  step = "config";
  mask = (text: string) => text;

  constructor(private readonly show: boolean) {}

  add(outcome: Check["outcome"], detail: string): void {
    const check = { step: this.step, outcome, detail: this.mask(detail) };
    this.checks.push(check);
    const label = outcome === "failed" ? "FAILED" : outcome;
    if (this.show)
      print(`${label.padEnd(8)}${check.step.padEnd(13)}${block(check.detail, " ".repeat(21)).trimStart()}`);
  }
}

export default command({
  description: "Check everything from the config to the credentials, and stop at the first fault",
  args: JSON_FLAG,
  async run({ json }, invocation) {
    const checklist = new Checklist(!json);
    const status = await examine(checklist, withServiceHere(invocation)).then(
      () => 0,
      (error) => {
        if (error instanceof LinkError && error.kind === "unimplemented") checklist.step = "schema";
        checklist.add("failed", reasonOf(error));
        return error instanceof ConfigError ? 78 : 1;
      },
    );
    if (json) print(JSON.stringify({ ok: status === 0, checks: checklist.checks }));
    return status;
  },
});

async function examine(checklist: Checklist, { runtime, sources, service }: Invocation): Promise<void> {
  const holder = service || installedServices().length === 0 ? undefined : holderOf(readDespiteFaults(sources));
  if (holder) {
    const { places } = holder;
    checklist.add(
      "warning",
      `this checks the files here, and ${places.unit}.service runs copies; for those, run \`sudo agent doctor${selectorFor(places)}\``,
    );
  }
  const config = loadPrimeConfig(sources);
  const { settings, prime } = config;
  const quiet = { ...config, warnings: [], settings: { ...settings, log_format: "text" as const } };
  const wiring = wire(runtime, quiet, { isLogged: (event) => event.type !== "warning" });
  checklist.mask = (text) => wiring.secrets.all.mask(text);
  checklist.add("ok", config.files.map(shortPath).join(", ") || "from variables and flags");
  for (const warning of config.warnings) checklist.add("warning", warning);

  checklist.step = "contract";
  if (settings.cluster_url) checklist.add("skipped", "it runs on the workers");
  else {
    const { path, kind } = findContract(config);
    wiring.listen((event) => event.type === "warning" && checklist.add("warning", event.message));
    await (await startRunner(wiring, config)).close();
    const isOnNode = kind === "module" && settings.contract_runtime !== "built-in";
    checklist.add(
      "ok",
      `${shortPath(path)} loads as a ${kind} contract${isOnNode ? ` on ${settings.contract_runtime}` : ""}`,
    );
  }

  if (settings.cluster_url) await checkNats(checklist, config, wiring.clock);

  checklist.step = "data folder";
  // An install from here would go on with the service's journal, which only root can check.
  const isOfService = holder && process.getuid?.() === 0 && !isOverridden(config, "data_dir");
  const { data_dir } = (isOfService ? configOf(holder) : config).settings;
  const inUse = await checkDataDir({ ...config, settings: { ...settings, data_dir } });
  checklist.add("ok", settings.journal ? `${shortPath(data_dir)}${inUse ? ", in use" : ""}` : "the journal is off");

  checklist.step = "schema";
  const schema = await loadLocalSchema(config);
  for (const server of prime.servers) {
    const steps = ["DNS", "TCP", "TLS", "HTTP/2", "schema", "credentials"].filter(
      (step) => (step !== "TLS" || settings.use_tls) && (step !== "DNS" || server.address.kind === "tcp"),
    );
    checklist.step = steps[0] as string;
    const onStep = (step: string, detail: string) => {
      checklist.step = step;
      checklist.add("ok", detail);
      checklist.step = steps[steps.indexOf(step) + 1] ?? step;
    };
    await checkServer(server, {
      prime,
      settings,
      schema,
      env: process.env,
      clock: wiring.clock,
      openStream: !inUse,
      onStep,
    });
    if (inUse)
      checklist.add(
        "skipped",
        "an agent is running this contract, and a second stream could displace it; see `agent status`",
      );
  }
}

async function checkNats(checklist: Checklist, { settings, prime }: PrimeConfig, clock: Clock): Promise<void> {
  const { checkCluster } = await import("../../cluster/check.ts");
  await checkCluster({
    settings,
    chainId: prime.chainId,
    contractId: prime.contractId,
    id: crypto.randomUUID(),
    clock,
    emit: (event) => event.type === "warning" && checklist.add("warning", event.message),
    onStep(step) {
      checklist.step = step;
    },
    onResult: (outcome, detail) => checklist.add(outcome, detail),
  });
}

/** Whether an agent is running. If none is, the folder stays locked until we exit, so that none starts beside us. */
async function checkDataDir(config: PrimeConfig): Promise<boolean> {
  const { settings } = config;
  const dataDir = settings.data_dir;
  const inUse = await isStreamHeld(config);
  if (!settings.journal) return inUse;

  let existing = dataDir;
  while (!existsSync(existing)) existing = dirname(existing);
  try {
    accessSync(`${existing}/.`, constants.W_OK);
  } catch (error) {
    throw new Error(
      `cannot write in ${existing}: ${ownershipFault(existing, "write") ?? `${reasonOf(error)}; data_dir must be a folder that this user can write`}`,
    );
  }
  const foreign = foreignFileIn(dataDir, [...JOURNAL_FILES, LOCK_FILE]);
  if (foreign) throw new Error(foreign);
  if (existsSync(join(dataDir, JOURNAL_FILE))) {
    const reader = new JournalReader(dataDir);
    try {
      reader.checkStructure();
    } finally {
      reader.close();
    }
  }
  if (inUse || !existsSync(join(dataDir, LOCK_FILE))) return inUse;
  const unlock = lockDataDir(dataDir);
  if (unlock) process.on("exit", unlock);
  return !unlock;
}
