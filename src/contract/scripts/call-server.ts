import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { fileURLToPath } from "node:url";
import * as v from "valibot";
import { lineReader } from "../../host/lines.ts";
import { LONGEST_STATE_CALL, STATE_CALL, STEP_CALL } from "../../host/messages.ts";
import { CALL_VARIABLE, type ScriptCall } from "../../host/script/protocol.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { localAddress } from "../../runtime/local-socket.ts";
import { lastingPathOf } from "../../runtime/own-executable.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { TRANSACTION_OVER } from "../../transaction/state.ts";
import type { StepReply } from "../../transaction/steps.ts";
import { findProgram } from "../find.ts";
import { fieldsOfReply } from "../state-calls.ts";

const SCRIPT_CALL = v.variant("type", [
  v.object({ token: v.string(), type: v.literal("state"), ...STATE_CALL }),
  v.object({ token: v.string(), type: v.literal("step"), ...STEP_CALL }),
]);
const MOST_CONNECTIONS = 4096;
/** Any local user can connect, so a connection has to show a token within this time and these first bytes. */
const TOKEN_TIMEOUT_MS = 30_000;
const TOKEN_AT_START = /^\{"token":"([\w-]+)"/;
const TOKEN_BYTES = 64;

/** It may throw an error that is meant for the script. */
export type CallHandler = (call: ScriptCall, reply: (reply: StepReply) => void, hungUp: Promise<void>) => void;

/** Takes the calls that running scripts make with "$PRIME_AGENT". */
export class CallServer {
  readonly #name = `prime-agent-calls-${crypto.randomUUID()}`;
  readonly #handlers = new Map<string, CallHandler>();
  readonly #server = createServer((socket) => this.#serve(socket));
  readonly #command: Record<string, string>;

  constructor({ command, standalone }: Pick<Runtime, "command" | "standalone">) {
    this.#command = standalone
      ? { PRIME_AGENT: command[0] as string }
      : {
          PRIME_AGENT: fileURLToPath(
            new URL(`../../host/script/agent.${findProgram("bash", "/") ? "bash" : "sh"}`, import.meta.url),
          ),
          PRIME_AGENT_COMMAND: command.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" "),
        };
    this.#server.maxConnections = MOST_CONNECTIONS;
  }

  async listen(): Promise<void> {
    this.#server.listen(localAddress(this.#name));
    await once(this.#server, "listening");
    // A failed accept, for want of descriptors say, must not end the process.
    this.#server.on("error", () => {});
  }

  /** Gives the variables with which one script reaches that handler, until `revoke` is called. */
  admit(handler: CallHandler): { env: Record<string, string>; revoke(): void } {
    const token = crypto.randomUUID();
    this.#handlers.set(token, handler);
    return {
      env: {
        ...this.#command,
        PRIME_AGENT: lastingPathOf(this.#command.PRIME_AGENT as string),
        [CALL_VARIABLE]: `${this.#name} ${token}`,
      },
      revoke: () => this.#handlers.delete(token),
    };
  }

  close(): void {
    this.#server.close();
  }

  #serve(socket: Socket): void {
    // The client hangs up. On Bun, one whose peer is gone before it has seen its own connect reads that as a refusal.
    const reply = (given: StepReply) => void socket.write(`${JSON.stringify(fieldsOfReply(given))}\n`);
    const onLine = (line: string) => {
      socket.off("data", onData).setTimeout(0).resume();
      try {
        const { token, ...call } = v.parse(SCRIPT_CALL, JSON.parse(line));
        const handler = this.#handlers.get(token);
        if (!handler) throw new Error(TRANSACTION_OVER);
        handler(call, reply, new Promise((resolve) => socket.once("close", () => resolve())));
      } catch (error) {
        reply({ error: reasonOf(error) });
      }
    };
    const read = lineReader({ maxBytes: LONGEST_STATE_CALL, onLine, onOverflow: () => socket.destroy() });
    let start = "";
    const onData = (chunk: Buffer) => {
      if (start.length < TOKEN_BYTES) start += chunk.toString("latin1", 0, TOKEN_BYTES);
      const isKnown = this.#handlers.has(TOKEN_AT_START.exec(start)?.[1] ?? "");
      if (isKnown || start.length < TOKEN_BYTES) return read(chunk);
      socket.off("data", onData);
      reply({ error: TRANSACTION_OVER });
    };
    socket
      .on("data", onData)
      .on("error", () => {})
      .setTimeout(TOKEN_TIMEOUT_MS, () => socket.destroy());
  }
}
