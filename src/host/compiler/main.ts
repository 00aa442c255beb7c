// The compiler has a process of its own, which ends when it has answered: neither the agent nor a host keeps its memory.
import { reasonOf } from "../../runtime/errors.ts";
import { note, writeAll } from "../../runtime/output.ts";
import type { CompileRequest } from "./messages.ts";

export async function serveCompiler(requestJson: string): Promise<void> {
  try {
    const request: CompileRequest = JSON.parse(requestJson);
    const answer =
      request.want === "program"
        ? await (await import("./compile.ts")).compileProgram(request.entry, request)
        : await (await import("#embedded")).nodeHost();
    writeAll(1, JSON.stringify(answer));
    process.exit(0);
  } catch (error) {
    note(reasonOf(error));
    process.exit(1);
  }
}
