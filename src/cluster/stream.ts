// Creates one contract's stream and consumer, in a form that the server and the account allow.
import {
  AckPolicy,
  type ConsumerInfo,
  JetStreamApiError,
  type JetStreamManager,
  RetentionPolicy,
  StorageType,
} from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { Names } from "./messages.ts";

/** Room for twice the notices that an agent publishes at a time. Past it, the oldest are dropped. */
const STREAM_BYTES = 256 * 1024;
/** A worker acknowledges a notice as soon as it comes, so this is only for one that was lost on its way. */
const ACK_WAIT_MS = 2000;
/** From the server's errors.json. */
const ERROR_CODES = { temporarilyUnavailable: 10008, streamExists: 10058, notClustered: 10074 };

export interface StreamOptions {
  readonly manager: JetStreamManager;
  readonly names: Names;
  /** The counts to try, best first. */
  readonly replicas: readonly number[];
  /** The stream is not of the form that was tried first. */
  onFallback(message: string): void;
}

/** Creates what is missing, as all of it is after NATS has lost its memory. */
export async function ensureConsumer(options: StreamOptions): Promise<ConsumerInfo> {
  const { manager, names } = options;
  const found = await manager.consumers.info(names.stream, names.consumer).catch(unlessNotFound);
  if (found) return found;
  if (!(await manager.streams.info(names.stream).catch(unlessNotFound))) await createStream(options);
  // With no max_ack_pending, the server picks one that is within the account's limit.
  return await manager.consumers.add(names.stream, {
    durable_name: names.consumer,
    ack_policy: AckPolicy.Explicit,
    ack_wait: nanos(ACK_WAIT_MS),
    max_waiting: 4096,
  });
}

export function unlessNotFound(error: Error): undefined {
  if (!/NotFound/.test(error.name)) throw error;
}

async function createStream({ manager, names, replicas, onFallback }: StreamOptions): Promise<void> {
  let firstRefusal: JetStreamApiError | undefined;
  // A notice holds nothing of its job, so a disk will do for an account that has no memory to give.
  for (const storage of [StorageType.Memory, StorageType.File]) {
    for (const count of replicas) {
      try {
        await manager.streams.add({
          name: names.stream,
          subjects: [`${names.jobs}*`],
          retention: RetentionPolicy.Workqueue,
          storage,
          num_replicas: count,
          max_bytes: STREAM_BYTES,
        });
        const form = `${storage} storage and ${count === 1 ? "1 replica" : `${count} replicas`}`;
        if (firstRefusal) onFallback(`the stream has ${form}, since NATS refused better: ${firstRefusal.message}`);
        return;
      } catch (error) {
        if (!(error instanceof JetStreamApiError) || error.code === ERROR_CODES.temporarilyUnavailable) throw error;
        if (error.code === ERROR_CODES.streamExists) return;
        // A lone leaf node gives the name of a cluster, though it is none.
        if (error.code !== ERROR_CODES.notClustered || count === replicas.at(-1)) firstRefusal ??= error;
      }
    }
  }
  throw firstRefusal;
}
