import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Config } from "../../config/load.ts";
import type { Settings } from "../../config/settings.ts";
import { type Clock, within } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";
import type { Connection } from "../net/connection.ts";
import { type Binding, BUILT_IN, bind } from "./binding.ts";
import { reflect } from "./reflection.ts";

/** The user's own schema, if there is one. */
export async function loadLocalSchema({ folder, settings }: Config): Promise<Binding | undefined> {
  const beside = join(folder, "proto", "remote_sc.proto");
  const path = settings.proto_path ?? (existsSync(beside) ? beside : undefined);
  if (!path) return undefined;
  const { bindProtoFile } = await import("./proto-file.ts");
  return bindProtoFile(path);
}

export interface AskOptions {
  readonly connection: Connection;
  readonly headers: HeadersInit;
  readonly clock: Clock;
  readonly settings: Pick<Settings, "connect_timeout_seconds">;
  readonly fallback?: Binding | undefined;
}

/** The server's schema by reflection; or, if it does not describe its Run method, the fallback. */
export async function askForSchema({
  connection,
  headers,
  clock,
  settings,
  fallback = BUILT_IN,
}: AskOptions): Promise<Binding> {
  const asking = reflect(connection, headers);
  // A proxy may swallow the question. Half of the time to open is left for the stream itself.
  const answered = await within(clock, settings.connect_timeout_seconds * 500 || 5000, asking);
  const shapes = answered ? await asking : undefined;
  if (!shapes?.length) return fallback;
  try {
    return bind("server reflection", shapes);
  } catch (error) {
    throw new LinkError("schema", `the schema from server reflection is not Prime's: ${reasonOf(error)}`);
  }
}
