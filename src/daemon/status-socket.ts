import { rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import type { Status } from "../observe/status.ts";
import { localAddress } from "../runtime/local-socket.ts";

const REPLY_TIMEOUT_MS = 3000;
const MOST_CONNECTIONS = 64;
const MAX_REPLY_BYTES = 1024 * 1024;

/** Named after the data folder, and not in it: that may not exist, and a socket's path must be short. */
function addressFor(dataDir: string, role: Status["role"]): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(role === "agent" ? dataDir : `${dataDir}#${role}`))
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return localAddress(`prime-agent-${hash.toString(16)}`);
}

/** Gives the status to whoever connects, so that `agent status` works without http_listen. It takes no commands. */
export function serveStatus(dataDir: string, status: () => Status): void {
  const address = addressFor(dataDir, status().role);
  if (address.endsWith(".sock")) rmSync(address, { force: true });
  const server = createServer((socket) => {
    // The client hangs up. On Bun, one whose peer is gone before it has seen its own connect reads that as a refusal.
    socket.on("error", () => {}).setTimeout(REPLY_TIMEOUT_MS, () => socket.destroy());
    socket.resume().write(`${JSON.stringify(status())}\n`);
  });
  server.maxConnections = MOST_CONNECTIONS;
  // If the name is taken, the first process keeps it. That is no reason not to run.
  server.on("error", () => {}).listen(address);
}

/** Undefined if no agent is there. Rejects if one is there and does not answer. */
export function askStatus(dataDir: string, role: Status["role"] = "agent"): Promise<Status | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const socket = connect(addressFor(dataDir, role));
    socket.setTimeout(REPLY_TIMEOUT_MS, () => socket.destroy());
    socket.on("error", () => resolve(undefined));
    socket.on("data", (chunk: Buffer) => {
      size += chunk.length;
      chunks.push(chunk);
      if (size > MAX_REPLY_BYTES || chunk.includes("\n")) socket.destroy();
    });
    socket.on("close", () => {
      try {
        resolve(JSON.parse(Buffer.concat(chunks).toString()));
      } catch {
        reject(new Error(`the agent that uses ${dataDir} does not answer; it may be frozen`));
      }
    });
  });
}
