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
};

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
