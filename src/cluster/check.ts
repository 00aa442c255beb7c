import { sleep, within } from "../runtime/clock.ts";
import { tryAgentPermissions } from "./agent/inbox.ts";
import { publishNotice } from "./agent/notices.ts";
import { NO_WORKER } from "./agent/roster.ts";
import { decodeBeat, otherProtocol, PROTOCOL, protocolOf, TRIAL_JOB } from "./messages.ts";
import { type ClusterOptions, Queue } from "./queue.ts";
import { BEAT_MS } from "./timing.ts";

const PATIENCE_MS = 8000;

export interface CheckOptions extends ClusterOptions {
  /** The step that is under way, to which a failure belongs. */
  onStep(step: string): void;
  onResult(outcome: "ok" | "warning", detail: string): void;
}

/** Does on NATS what an agent does at its start, and throws at the first fault. It takes no job, and answers no worker. */
export async function checkCluster(options: CheckOptions): Promise<void> {
  const { clock, onStep, onResult } = options;
  const connected = Promise.withResolvers<void>();
  /** Each worker's fault, if it has one. */
  const workers = new Map<string, string | undefined>();
  onStep("NATS");
  const queue: Queue = new Queue({
    ...options,
    onChange() {},
    onConnection(connection) {
      const { beat, claim, report, giveUp, call } = queue.names;
      for (const subject of [claim, report, giveUp, call]) connection.subscribe(subject, { callback() {} });
      connection.subscribe(beat, {
        callback: (error, message) => {
          if (!error) noteWorker(workers, message.string());
        },
      });
      tryAgentPermissions(queue);
      connected.resolve();
    },
  });
  try {
    await within(clock, PATIENCE_MS, connected.promise);
    const info = queue.connection?.info;
    if (!info) throw new Error(queue.fault);
    onResult("ok", `connected to ${info.server_name}, version ${info.version}`);

    onStep("queue");
    await queue.prepare();
    // The first look may have met an election, or an agent that was creating the stream.
    if (queue.fault) await sleep(clock, BEAT_MS).then(() => queue.prepare());
    const refusal = queue.fault ?? (await publishNotice(queue, TRIAL_JOB));
    if (refusal !== undefined) throw new Error(queue.fault ?? (refusal || "the stream does not acknowledge a job"));
    // The agent deletes the stream only to repair it, which is a bad time to learn that it may not.
    await queue.ask(`$JS.API.STREAM.DELETE.${queue.names.absentStream}`, "");
    await queue.connection?.flush();
    if (queue.refusal) throw new Error(queue.refusal);
    onResult("ok", `${queue.names.stream} takes jobs of up to ${queue.ownLimit.bytes} bytes (max_payload)`);

    onStep("workers");
    await sleep(clock, 2 * BEAT_MS);
    const faults = [...workers.values()].filter((fault) => fault !== undefined);
    if (faults.length > 0 && faults.length === workers.size) throw new Error(faults[0]);
    for (const fault of new Set(faults)) onResult("warning", fault);
    if (workers.size === 0) onResult("warning", NO_WORKER);
    else onResult("ok", `${workers.size - faults.length} connected`);
  } finally {
    await queue.close();
  }
}

function noteWorker(workers: Map<string, string | undefined>, beat: string): void {
  try {
    const protocol = protocolOf(beat);
    if (protocol !== PROTOCOL) return void workers.set(`protocol ${protocol}`, otherProtocol("a worker", protocol));
    const { worker, fault } = decodeBeat(beat);
    workers.set(worker, fault && `a worker takes no work: ${fault}`);
  } catch {
    workers.set("unreadable", "a worker's messages cannot be read; is it of another version?");
  }
}
