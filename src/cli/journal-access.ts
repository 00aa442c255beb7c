// What `journal` and `state` share.
import { type Config, loadConfig } from "../config/load.ts";
import { JournalReader } from "../journal/reader.ts";
import type { Invocation } from "./invocation.ts";

/** Runs `read` with the config's journal open. */
export function reading({ sources }: Invocation, read: (reader: JournalReader, config: Config) => number): number {
  const config = loadConfig(sources);
  const reader = new JournalReader(config.settings.data_dir);
  try {
    return read(reader, config);
  } finally {
    reader.close();
  }
}
