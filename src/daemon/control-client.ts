import { connect } from "node:net";
import type { Status } from "../observe/status.ts";
import type { ArgsOf, CommandName, Outcome, Reply } from "./control-commands.ts";
import { readLines, writeLine } from "./control-lines.ts";
import { addressesOf, type Role } from "./control-names.ts";

const REPLY_TIMEOUT_MS = 3000;
const LONGEST_REPLY = 1024 * 1024;

export interface Running {
  readonly address: string;
  readonly status: Status;
}

/** The processes under the first of these names that has any, an agent before its workers. Rejects if one is frozen. */
export async function findRunning(
  names: readonly string[],
  roles: readonly Role[] = ["agent", "worker"],
): Promise<Running[]> {
  for (const name of new Set(names)) {
    const asking = roles
      .flatMap((role) => addressesOf(name, role))
      .map(async (address) => {
        const status = await statusAt(address).catch(() => {
          throw new Error(`the agent of ${name.trim()} does not answer; it may be frozen`);
        });
        return status ? [{ address, status }] : [];
      });
    const running = (await Promise.all(asking)).flat();
    if (running.length > 0) return running;
  }
  return [];
}

export async function findAgent(names: readonly string[]): Promise<Status | undefined> {
  return (await findRunning(names, ["agent"]))[0]?.status;
}

export const isAnswering = (address: string) => statusAt(address).then(Boolean, () => true);

/** Undefined if nothing is there. Rejects if something is, and does not answer. */
function statusAt(address: string): Promise<Status | undefined> {
  return new Promise<string | undefined>((resolve, reject) => {
    const socket = connect(address);
    socket.setTimeout(REPLY_TIMEOUT_MS, () => socket.destroy());
    socket.on("error", () => resolve(undefined)).on("close", reject);
    readLines(socket, LONGEST_REPLY, (line) => {
      resolve(line);
      socket.destroy();
    });
  }).then((line) => (line === undefined ? undefined : JSON.parse(line)));
}

/** Gives a command, and waits for its outcome for as long as that takes. */
export function tell<Name extends CommandName>(
  { address, status }: Running,
  command: Name,
  args: ArgsOf<Name>,
): Promise<Outcome> {
  return new Promise((resolve) => {
    let phase: "connecting" | "sent" | "taken" = "connecting";
    const socket = connect(address);
    socket.setTimeout(REPLY_TIMEOUT_MS, () => socket.destroy());
    socket
      .on("error", () => {})
      .on("close", () => {
        const reasons = {
          connecting: "does not answer",
          sent: "took no command; if it is of an earlier version, restart it on this one",
          taken: "stopped before it was done",
        };
        resolve({ refused: `the ${status.role} ${reasons[phase]}` });
      });
    readLines(socket, LONGEST_REPLY, (line) => {
      if (phase === "connecting") {
        phase = "sent";
        return writeLine(socket, { command, args });
      }
      const reply: Reply = JSON.parse(line);
      if ("taken" in reply) {
        phase = "taken";
        socket.setTimeout(0);
      } else {
        resolve(reply);
        socket.destroy();
      }
    });
  });
}
