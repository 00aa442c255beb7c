// Carries the host's set-up into the worker threads that a contract starts.
import module from "node:module";
import type { WorkerOptions } from "node:worker_threads";
import { builtIn } from "./built-in.ts";

type Threads = typeof import("node:worker_threads");
export type WorkerArguments = [entry: string | URL, options: WorkerOptions];

const KEY = "prime-agent";

interface ThreadStart<Data> {
  readonly data: Data;
  /** Whether the thread's output is the host's to take. It is not if the contract reads that output itself. */
  readonly forwardsOutput: boolean;
}

export function leftForThisThread<Data>(): ThreadStart<Data> | undefined {
  return builtIn<Threads>("node:worker_threads").getEnvironmentData(KEY) as ThreadStart<Data> | undefined;
}

/** Passes the arguments of every later `new Worker` through `adapt`, and leaves `data` for that thread. */
export function adaptWorkers(data: unknown, adapt: (...given: WorkerArguments) => WorkerArguments): void {
  const threads = builtIn<Threads>("node:worker_threads");
  const Worker = new Proxy(threads.Worker, {
    construct(target, [entry, options = {}]: WorkerArguments, newTarget) {
      const start: ThreadStart<unknown> = { data, forwardsOutput: !options.stdout && !options.stderr };
      threads.setEnvironmentData(KEY, start);
      return Reflect.construct(target, adapt(entry, options), newTarget);
    },
  });
  Object.assign(threads, { Worker });
  module.syncBuiltinESMExports();
}
