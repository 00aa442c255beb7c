// Shorter forms of the three messages that every transaction needs, which spare both sides JSON inside JSON. Only our own
// hosts use them, and say so with `short_lines` in `ready`. A line is a letter, and fields that are parted by tabs:
//   r ID ATTEMPT PLACE TRANSACTION_ID TRANSACTION_JSON    run, with the same variables and secrets as the last
//   s ID                                                  start
//   c ID RESULT_JSON                                      answer: a success that goes on chain
//   n ID RESULT_JSON                                      answer: a success that does not
// Whatever does not fit these is sent as JSON. python/short_lines.py is the same for Python.
import type { Outcome } from "../transaction/types.ts";
import type { FromHost, RunMessage } from "./protocol.ts";

/** Undefined if the message needs JSON. */
export function shortRun(run: RunMessage): string | undefined {
  const { id, attempt, place = "", transaction_id: name, transaction_json: json } = run;
  if (run.env_vars || run.secrets || run.traceparent) return undefined;
  if (name.includes("\t") || !fitsLine(name) || !fitsLine(json)) return undefined;
  return `r${id}\t${attempt}\t${place}\t${name}\t${json}\n`;
}

export function parseShortRun(line: string): RunMessage | undefined {
  if (line[0] !== "r") return undefined;
  const afterId = line.indexOf("\t");
  const afterAttempt = line.indexOf("\t", afterId + 1);
  const afterPlace = line.indexOf("\t", afterAttempt + 1);
  const afterName = line.indexOf("\t", afterPlace + 1);
  return {
    type: "run",
    id: Number(line.slice(1, afterId)),
    transaction_id: line.slice(afterPlace + 1, afterName),
    transaction_json: line.slice(afterName + 1),
    attempt: Number(line.slice(afterId + 1, afterAttempt)),
    place: afterPlace > afterAttempt + 1 ? Number(line.slice(afterAttempt + 1, afterPlace)) : undefined,
    env_vars: undefined,
    secrets: undefined,
  };
}

export const shortStart = (id: number) => `s${id}\n`;

/** Undefined if the answer needs JSON. */
export function shortAnswer(id: number, { resultJson, outputToChain, error }: Outcome): string | undefined {
  return error || !fitsLine(resultJson) ? undefined : `${outputToChain ? "c" : "n"}${id}\t${resultJson}\n`;
}

/** Undefined if it is not a short line. */
export function parseShortFromHost(line: string): FromHost | undefined {
  const letter = line[0];
  if (letter !== "s" && letter !== "c" && letter !== "n") return undefined;
  const afterId = letter === "s" ? line.length : line.indexOf("\t");
  const id = afterId > 1 ? Number(line.slice(1, afterId)) : Number.NaN;
  if (!Number.isInteger(id)) return undefined;
  if (letter === "s") return { type: "start", id };
  return { type: "answer", id, result_json: line.slice(afterId + 1), output_to_chain: letter === "c", isChecked: true };
}

const fitsLine = (text: string) => !text.includes("\n") && text.isWellFormed();
