// `"$PRIME_AGENT" state …` and `step …` inside a script contract. It loads nothing of the agent, since it starts once for
// each call.
import { reasonOf } from "../../runtime/errors.ts";
import { note, writeAll } from "../../runtime/output.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { insideStep } from "../../transaction/steps.ts";
import { STEP_VARIABLE } from "./protocol.ts";
import { useState } from "./state.ts";
import { runStep } from "./step.ts";
import { UsageError } from "./usage-error.ts";

export async function scriptMain(runtime: Runtime, command: "state" | "step", args: readonly string[]): Promise<never> {
  try {
    const outer = process.env[STEP_VARIABLE];
    if (outer) throw new Error(insideStep(command, JSON.parse(outer)));
    const { output, status } =
      command === "step" ? await runStep(runtime, args) : { output: await useState(args), status: 0 };
    writeAll(1, output);
    process.exit(status);
  } catch (error) {
    note(`${command}: ${reasonOf(error)}`);
    process.exit(error instanceof UsageError ? 2 : 1);
  }
}
