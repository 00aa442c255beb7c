import type { Server } from "../config/prime.ts";
import type { Intake } from "../engine/types.ts";
import { within } from "../runtime/clock.ts";
import { LinkError } from "./error.ts";
import type { LinkOptions } from "./link.ts";
import { Connection } from "./net/connection.ts";
import { askForSchema } from "./schema/load.ts";
import { metadataOf, Stream } from "./stream.ts";

const LEAST_TIMEOUT_SECONDS = 10;

export interface CheckOptions extends Pick<LinkOptions, "prime" | "settings" | "schema" | "env" | "clock"> {
  /** Whether a Run stream may be opened, which is the only way to try the credentials. */
  readonly openStream: boolean;
  onStep(step: string, detail: string): void;
}

/** Goes the way to a server step by step, and rejects with the first fault. It answers no transaction. */
export async function checkServer({ address }: Server, options: CheckOptions): Promise<void> {
  const { prime, clock, onStep } = options;
  const seconds = options.settings.connect_timeout_seconds || LEAST_TIMEOUT_SECONDS;
  const settings = { ...options.settings, connect_timeout_seconds: seconds };
  const shared = { address, settings, env: options.env, clock, pingIntervalMs: 0 };
  const connection = new Connection({ ...shared, onStep });
  let binding = options.schema;
  const greet = async () => {
    await connection.open();
    onStep("HTTP/2", "the server sent its settings");
    binding ??= await askForSchema({ connection, headers: metadataOf(prime), clock, settings });
    onStep("schema", `${binding.path}, as given by ${binding.source}`);
  };
  try {
    if (!(await within(clock, seconds * 1000, greet()))) {
      throw new LinkError("open_timeout", `no answer within ${seconds} s; check the address, use_tls and any firewall`);
    }
  } finally {
    connection.end(new LinkError("requested", "the check is over"));
  }
  if (!options.openStream || !binding) return;

  const bound = binding;
  const stream = new Stream({
    ...shared,
    prime,
    maxAgeMs: 0,
    emit() {},
    bindSchema: async () => bound,
    openIntake: () => IDLE_INTAKE,
    onUp: () => stream.cut(new LinkError("requested", "the check is over")),
  });
  const { reason } = await stream.run();
  if (reason.kind !== "requested") throw reason;
  onStep("credentials", "the server accepted the stream");
}

/** Whatever it is given stays unanswered, and so stays on Prime. */
const IDLE_INTAKE: Intake = {
  answers: { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) },
  busy: false,
  accept: () => true,
  whenRoom: () => undefined,
  finish() {},
  handOver() {},
  abandon() {},
};
