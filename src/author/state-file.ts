import { MIB } from "../config/text-file.ts";
import { readTextLines } from "../config/text-lines.ts";
import { ScratchState } from "../journal/scratch-state.ts";
import { reasonOf } from "../runtime/errors.ts";
import type { StateEntry } from "../transaction/state.ts";
import { entryOf } from "../transaction/state-lines.ts";
import { InputError } from "./json-input.ts";

/** The longest value, with the longest types and key, fits. */
const MAX_LINE_BYTES = 20 * MIB;

/** Reads all of a file that `agent state export` wrote, or throws an error that names its first bad line. */
export function readStateFile(path: string): ScratchState {
  const state = new ScratchState();
  for (const { place, text } of readTextLines(path, MAX_LINE_BYTES)) {
    if (text.trim() === "") continue;
    let entry: StateEntry;
    try {
      entry = entryOf(text);
    } catch (error) {
      throw new InputError(`${place}: ${reasonOf(error)}`);
    }
    if (state.put(entry.key, entry.value) !== undefined)
      throw new InputError(`${place}: the key ${JSON.stringify(entry.key)} stands on an earlier line too`);
  }
  return state;
}
