import { connect } from "node:net";
import { localAddress } from "../../runtime/local-socket.ts";
import { TRANSACTION_OVER } from "../../transaction/state.ts";
import { lineReader } from "../lines.ts";
import type { ReplyFields } from "../protocol.ts";
import { CALL_VARIABLE, type ScriptCall } from "./protocol.ts";

/**
 * Rejects with the agent's error. The reply may take as long as the earlier transactions do. The connection stays open
 * until this process ends, which tells the agent when a step's command is over.
 */
export function askAgent(call: ScriptCall): Promise<ReplyFields> {
  const [name = "", token = ""] = (process.env[CALL_VARIABLE] ?? "").split(" ");
  return new Promise((resolve, reject) => {
    const socket = connect(localAddress(name));
    const onLine = (line: string) => {
      const reply: ReplyFields = JSON.parse(line);
      if (reply.error === undefined) resolve(reply);
      else reject(new Error(reply.error));
    };
    socket.on("data", lineReader({ maxBytes: Number.POSITIVE_INFINITY, onLine, onOverflow() {} }));
    socket.on("error", (error) => reject(new Error(`the agent cannot be reached: ${error.message}`)));
    socket.on("close", () => reject(new Error(TRANSACTION_OVER)));
    socket.write(`${JSON.stringify({ token, ...call })}\n`);
  });
}
