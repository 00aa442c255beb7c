import { existsSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import attempt from "../../host/python/attempt.py" with { type: "text" };
import boot from "../../host/python/boot.py" with { type: "text" };
import calls from "../../host/python/calls.py" with { type: "text" };
import channel from "../../host/python/channel.py" with { type: "text" };
import context from "../../host/python/context.py" with { type: "text" };
import data_json from "../../host/python/data_json.py" with { type: "text" };
import default_logging from "../../host/python/default_logging.py" with { type: "text" };
import errors from "../../host/python/errors.py" with { type: "text" };
import host from "../../host/python/host.py" with { type: "text" };
import inbox from "../../host/python/inbox.py" with { type: "text" };
import loop from "../../host/python/loop.py" with { type: "text" };
import output from "../../host/python/output.py" with { type: "text" };
import queues from "../../host/python/queues.py" with { type: "text" };
import result from "../../host/python/result.py" with { type: "text" };
import runner from "../../host/python/runner.py" with { type: "text" };
import short_lines from "../../host/python/short_lines.py" with { type: "text" };
import shutdown from "../../host/python/shutdown.py" with { type: "text" };
import steps from "../../host/python/steps.py" with { type: "text" };
import threads from "../../host/python/threads.py" with { type: "text" };
import values from "../../host/python/values.py" with { type: "text" };
import type { Contract } from "../find.ts";
import { findPython } from "../process/command.ts";
import type { HostCommand } from "./channel.ts";

/** Each stands after those that it imports. */
const MODULES = {
  channel,
  short_lines,
  inbox,
  errors,
  calls,
  values,
  attempt,
  steps,
  context,
  queues,
  output,
  default_logging,
  data_json,
  result,
  loop,
  threads,
  runner,
  shutdown,
  host,
};

export function pythonHost(contract: Contract): HostCommand {
  const python = findPython(contract);
  return {
    // -B: bytecode is cached by the second, so a quick edit could go unseen.
    argv: [python, "-B", "-u", "-c", boot, contract.path],
    env: activate(dirname(python)),
    preamble: `${JSON.stringify(MODULES)}\n`,
  };
}

/** What a venv's `activate` sets, so that the contract finds the programs that were installed with its packages. */
function activate(bin: string): Record<string, string> {
  const venv = dirname(bin);
  if (!existsSync(join(venv, "pyvenv.cfg")) && !/[\\/]\.?venv$/.test(venv)) return {};
  return { VIRTUAL_ENV: venv, PATH: [bin, process.env.PATH ?? "/usr/bin:/bin"].join(delimiter) };
}
