import { MIB } from "../../config/text-file.ts";
import { lineReader } from "../../host/lines.ts";
import { LONGEST_STATE_CALL, parseFromHost } from "../../host/messages.ts";
import type { FromHost, ToHost } from "../../host/protocol.ts";
import { parseShortFromHost, shortRun } from "../../host/short-lines.ts";
import { reasonOf } from "../../runtime/errors.ts";
import type { RunnerOptions } from "../options.ts";
import type { Child, Start } from "../process/children.ts";

const MAX_OUTPUT_LINE_BYTES = 8192;

/** How a host is started. */
export interface HostCommand extends Pick<Start, "argv" | "env"> {
  /** Written to the host's channel before the first message. It carries code that is too long for an argument. */
  readonly preamble?: string;
}

export interface HostChannel extends Pick<Child, "exited" | "kill" | "stop" | "residentMb"> {
  /** Messages of one run of synchronous code go out in one write. Gives the message's length. */
  send(message: ToHost): number;
  /** Makes that write now. */
  flush(): void;
}

/** Starts a host, turns its descriptors into messages, and kills it if it sends anything else. */
export function openChannel(
  { preamble = "", ...command }: HostCommand,
  options: RunnerOptions,
  onMessage: (message: FromHost) => void,
): HostChannel {
  const { children, settings, emit } = options;
  const output = () =>
    lineReader({
      maxBytes: MAX_OUTPUT_LINE_BYTES,
      onLine: (message) => emit({ type: "contract.output", message }),
      onOverflow: () => emit({ type: "contract.output", message: "[a line too long to show]" }),
    });
  let hasShortLines = false;
  const onLine = (line: string) => {
    let message: FromHost | undefined;
    try {
      message = (hasShortLines && parseShortFromHost(line)) || parseFromHost(line);
    } catch (error) {
      child.kill(`broke the host protocol: ${reasonOf(error)}`);
    }
    if (message?.type === "ready") hasShortLines = message.short_lines === true;
    if (message) onMessage(message);
  };
  // JSON may spell a byte with six.
  const maxBytes = Math.max(6 * (2 * settings.max_response_bytes + settings.max_log_bytes) + MIB, LONGEST_STATE_CALL);
  const onOverflow = () => child.kill(`sent a line of over ${maxBytes} bytes, far past max_response_bytes`);
  const child = children.start({
    ...command,
    onStdout: output(),
    onStderr: output(),
    onChannel: lineReader({ maxBytes, onLine, onOverflow }),
  });

  if (preamble) child.send(preamble);

  let unsent = "";
  const flush = () => {
    if (unsent) child.send(unsent);
    unsent = "";
  };
  const send = (message: ToHost) => {
    if (unsent === "") queueMicrotask(flush);
    const line = (hasShortLines && message.type === "run" && shortRun(message)) || `${JSON.stringify(message)}\n`;
    unsent += line;
    return line.length;
  };
  return { ...child, send, flush };
}
