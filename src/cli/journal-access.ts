// What `journal` and `state` share.
import type { Config } from "../config/load.ts";
import { JournalReader } from "../journal/reader.ts";
import type { Invocation } from "./invocation.ts";
import { loadDataConfig } from "./target.ts";

/** Runs `read` with the config's journal open. */
export function reading(invocation: Invocation, read: (reader: JournalReader, config: Config) => number): number {
  const config = loadDataConfig(invocation);
  const reader = new JournalReader(config.settings.data_dir);
  try {
    return read(reader, config);
  } finally {
    reader.close();
  }
}
