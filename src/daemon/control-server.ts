import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import type { Status } from "../observe/status.ts";
import type { Clock } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { isAnswering } from "./control-client.ts";
import { type Controls, obey, type Reply } from "./control-commands.ts";
import { readLines, writeLine } from "./control-lines.ts";
import { addressesOf } from "./control-names.ts";

/** A client has this long to send its request, or to hang up after the outcome. */
const CLIENT_TIMEOUT_MS = 3000;
/** For those who may give commands, and as many again for all others, who thus cannot crowd them out. */
const MOST_CONNECTIONS = 64;
const LONGEST_REQUEST = 65_536;

export interface ControlServerOptions {
  readonly runtime: Runtime;
  readonly clock: Clock;
  /** Resolves once the daemon has started. */
  readonly controls: Promise<Controls>;
  status(): Status;
  mask(text: string): string;
}

/** Gives the status to whoever connects, and takes commands from this process's own user and root. */
export class ControlServer {
  readonly #open = { trusted: 0, others: 0 };

  constructor(private readonly options: ControlServerOptions) {}

  /** False if other processes have the name. They keep it. */
  async listen(name: string): Promise<boolean> {
    for (const address of addressesOf(name, this.options.status().role)) {
      const isFile = address.endsWith(".sock");
      if (isFile && !(await isAnswering(address))) rmSync(address, { force: true });
      const server = createServer((socket) => this.#serve(socket));
      // A failed accept, for want of descriptors say, must not end the process.
      server.on("error", () => {}).listen(address);
      const isListening = await once(server, "listening").then(
        () => true,
        () => false,
      );
      if (isListening && isFile) chmodSync(address, 0o600);
      if (isListening) return true;
    }
    return false;
  }

  #serve(socket: Socket): void {
    const { clock, controls, status, mask } = this.options;
    const group = this.#isTrusted(socket) ? "trusted" : "others";
    // The client hangs up. On Bun, one whose peer is gone before it has seen its own connect reads that as a refusal.
    const hangUpLater = () => clock.after(CLIENT_TIMEOUT_MS, () => socket.destroy());
    let stay = hangUpLater();
    socket
      .on("error", () => {})
      .on("close", () => {
        this.#open[group]--;
        stay();
      });
    if (++this.#open[group] > MOST_CONNECTIONS) return void socket.destroy();

    const reply = (message: Reply) => writeLine(socket, message);
    let hasAsked = false;
    readLines(socket, LONGEST_REQUEST, async (line) => {
      if (hasAsked) return;
      hasAsked = true;
      if (group === "others") return reply({ refused: "only the agent's own user and root may do this; use sudo" });
      stay();
      reply({ taken: true });
      await obey(line, status().role, controls).then(
        (words) => reply({ done: mask(words) }),
        (error) => reply({ refused: mask(reasonOf(error)) }),
      );
      if (!socket.destroyed) stay = hangUpLater();
    });
    writeLine(socket, status());
  }

  #isTrusted(socket: Socket): boolean {
    // Elsewhere the socket is a file or a named pipe, to which the system lets only its owner write.
    if (process.platform !== "linux") return true;
    const user = this.options.runtime.peerUser(socket);
    return user !== undefined && (user === 0 || user === process.geteuid?.());
  }
}
