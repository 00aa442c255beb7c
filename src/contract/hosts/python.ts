import source from "../../host/python/host.py" with { type: "text" };
import type { Contract } from "../find.ts";
import { findPython } from "../process/command.ts";
import type { HostCommand } from "./channel.ts";

export function pythonHost(contract: Contract): HostCommand {
  // -B: bytecode is cached by the second, so a quick edit could go unseen.
  return { argv: [findPython(contract), "-B", "-u", "-c", source, contract.path] };
}
