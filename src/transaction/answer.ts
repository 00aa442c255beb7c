import type { Settings } from "../config/settings.ts";
import type { Secrets } from "./secrets.ts";
import type { Answer, Outcome } from "./types.ts";

export type AnswerLimits = Pick<Settings, "max_response_bytes" | "max_log_bytes">;

const MAX_ERROR_BYTES = 16 * 1024;
const CUT_MARKER = "\n[cut: the rest is over the size limit]";

/** The most that five fields' tags and lengths can take, whatever numbers the schema gives them. */
const ENCODING_BYTES = 48;

export function failure(error: string, logs = ""): Outcome {
  return { resultJson: "", outputToChain: false, logs, error };
}

/**
 * Makes an answer that Prime will accept: well-formed, masked and within the limits. grpc-go ends the whole stream on
 * one bad message, and re-delivery would then block the contract for ever.
 */
export function shapeAnswer(transactionId: string, outcome: Outcome, limits: AnswerLimits, secrets: Secrets): Answer {
  let room = limits.max_response_bytes - ENCODING_BYTES - Buffer.byteLength(transactionId);
  const resultJson = outcome.resultJson.toWellFormed();
  const resultBytes = Buffer.byteLength(resultJson);
  if (resultJson !== "" && resultBytes > room - (outcome.error ? 256 : 0)) {
    const error = outcome.error || tooLarge(resultBytes, limits.max_response_bytes);
    return shapeAnswer(transactionId, failure(error, outcome.logs), limits, secrets);
  }
  room -= resultBytes;
  // Even with no room at all, a failure must not read as a success.
  const error = outcome.error && (fit(outcome.error, Math.min(room, MAX_ERROR_BYTES), secrets) || "failed");
  room -= Buffer.byteLength(error);
  const logs = outcome.logs && fit(outcome.logs, Math.min(room, limits.max_log_bytes), secrets);
  return { transactionId, resultJson, outputToChain: outcome.outputToChain, logs, error };
}

export function tooLarge(resultBytes: number, limit: number): string {
  return `the result is ${resultBytes} bytes; the whole answer must fit max_response_bytes (${limit})`;
}

/** Runners keep more than the limit, so text that they cut is always cut again here, where secrets are known. */
function fit(text: string, maxBytes: number, secrets: Secrets): string {
  if (Buffer.byteLength(text) <= maxBytes) {
    const masked = secrets.mask(text.toWellFormed());
    if (Buffer.byteLength(masked) <= maxBytes) return masked;
  }
  const keepBytes = maxBytes - CUT_MARKER.length;
  if (keepBytes < 0) return "";
  return headOf(secrets.maskCut(headOf(text, keepBytes)), keepBytes) + CUT_MARKER;
}

/** The longest start of the text that fits and does not split a character. */
function headOf(text: string, maxBytes: number): string {
  const bytes = Buffer.from(text.slice(0, maxBytes + 1));
  let end = Math.min(maxBytes, bytes.length);
  while (end > 0 && ((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
  return bytes.toString("utf8", 0, end);
}

/** Roughly the memory that an answer holds. */
export function sizeOf(answer: Answer): number {
  return answer.transactionId.length + answer.resultJson.length + answer.logs.length + answer.error.length;
}
