// What the control socket can be told. A connection carries lines of JSON: the agent gives its status, and the client
// may then send one request. The agent says at once that it has taken it, and later how it ended.
import * as v from "valibot";
import type { Role } from "./control-names.ts";
import type { Daemon } from "./lifecycle.ts";

/** What a command acts on. */
export interface Controls {
  readonly daemon: Daemon;
  /** Reloads after any reload that is under way, and logs the outcome. */
  reload(): Promise<string>;
}

interface ControlCommand<Args> {
  /** Which processes take it. */
  readonly roles: readonly Role[];
  readonly args: v.GenericSchema<unknown, Args>;
  /** Resolves to the words for the outcome. An error is a refusal. */
  run(controls: Controls, args: Args): Promise<string>;
}

const row = <Args>(command: ControlCommand<Args>) => command;

export const CONTROL_COMMANDS = {
  reload: row({ roles: ["agent", "worker"], args: v.object({}), run: ({ reload }) => reload() }),
  pause: row({ roles: ["agent"], args: v.object({}), run: pause }),
  resume: row({ roles: ["agent"], args: v.object({}), run: resume }),
  cancel: row({ roles: ["agent"], args: v.object({ transactionId: v.string() }), run: cancel }),
};

function engineOf({ daemon }: Controls): NonNullable<Daemon["engine"]> {
  if (!daemon.engine) throw new Error("this process has no transactions of its own");
  return daemon.engine;
}

async function pause(controls: Controls): Promise<string> {
  const engine = engineOf(controls);
  await engine.setPaused(true);
  const running = engine.working().length;
  const rest = running === 0 ? "" : `; ${running} still running, which \`agent status\` lists`;
  return `paused until \`agent resume\` or a restart${rest}`;
}

async function resume(controls: Controls): Promise<string> {
  await engineOf(controls).setPaused(false);
  return "resumed";
}

async function cancel(controls: Controls, { transactionId }: { transactionId: string }): Promise<string> {
  const outcome = await engineOf(controls).cancel(transactionId);
  if (outcome === "none") {
    throw new Error(
      `not cancelled: the agent holds no unfinished transaction ${transactionId}. If it has finished, \`agent journal show\` has it; otherwise Prime has not delivered it yet`,
    );
  }
  return outcome === "stopping"
    ? "cancelled; Prime gets the error once the transaction's code has stopped"
    : "cancelled";
}

export type CommandName = keyof typeof CONTROL_COMMANDS;
export type ArgsOf<Name extends CommandName> = v.InferOutput<(typeof CONTROL_COMMANDS)[Name]["args"]>;

export type Outcome = { readonly done: string } | { readonly refused: string };
export type Reply = Outcome | { readonly taken: true };

const REQUEST = v.object({ command: v.string(), args: v.unknown() });

/** Carries out one line from a client. Throws if it is refused. */
export async function obey(line: string, role: Role, controls: Promise<Controls>): Promise<string> {
  const { command: name, args } = v.parse(REQUEST, JSON.parse(line));
  const commands: Record<string, ControlCommand<unknown>> = CONTROL_COMMANDS;
  const command = Object.hasOwn(commands, name) ? commands[name] : undefined;
  if (!command?.roles.includes(role)) throw new Error(`this ${role} has no command ${JSON.stringify(name)}`);
  return await command.run(await controls, v.parse(command.args, args));
}
