// A worker thread's output travels on the same port as its messages, so it arrives before the reply that follows it.
import { AsyncResource } from "node:async_hooks";
import type { Worker } from "node:worker_threads";
import { builtIn } from "../../runtime/built-in.ts";
import { writeAll } from "../../runtime/output.ts";
import { printConsoleToStreams } from "./standard-streams.ts";

const MARK = "prime-agent output";

/** In a worker thread. */
export function forwardOutputToParent(): void {
  const { parentPort } = builtIn<typeof import("node:worker_threads")>("node:worker_threads");
  if (!parentPort) return;
  // On Deno, the port cannot be closed.
  const close = parentPort.close?.bind(parentPort);
  let isOpen = true;
  parentPort.close = () => {
    isOpen = false;
    close?.();
  };
  // The streams themselves must stay, since Node calls methods of its own on them.
  for (const [index, stream] of [process.stdout, process.stderr].entries()) {
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]) => {
      const text = typeof chunk === "string" ? chunk : Buffer.from(chunk).toString();
      if (isOpen) parentPort.postMessage({ [MARK]: index + 1, text });
      else writeAll(index + 1, text);
      const done = rest.at(-1);
      if (typeof done === "function") process.nextTick(done);
      return true;
    };
  }
  printConsoleToStreams();
  // This thread stands for all the threads that it starts.
  const self = {};
  creditThreadOutput(() => self);
}

/**
 * In the thread that starts workers. Output is credited to the attempt that started the worker or posted to it, if just
 * one such attempt is still running. Otherwise it goes to the real descriptor, and so to the agent's log.
 */
export function creditThreadOutput(running: () => object | undefined): void {
  process.on("worker", (worker: Worker) => {
    /** Pruned at each use, so it holds no more than the attempts that run at once. */
    const users = new Map<object, AsyncResource>();
    const prune = () => {
      for (const [attempt, context] of users) if (context.runInAsyncScope(running) !== attempt) users.delete(attempt);
    };
    const noteUser = () => {
      const attempt = running();
      if (!attempt || users.has(attempt)) return;
      prune();
      users.set(attempt, new AsyncResource("WorkerUser"));
    };
    const print = (descriptor: number, text: string) => {
      prune();
      const [only] = users.values();
      if (!only || users.size > 1) writeAll(descriptor, text);
      else only.runInAsyncScope(() => (descriptor === 1 ? process.stdout : process.stderr).write(text));
    };

    noteUser();
    const postMessage = worker.postMessage.bind(worker);
    const emit = worker.emit.bind(worker) as (...args: unknown[]) => boolean;
    Object.assign(worker, {
      postMessage(...args: Parameters<Worker["postMessage"]>) {
        noteUser();
        postMessage(...args);
      },
      emit(event: unknown, ...args: unknown[]) {
        const message = Object(args[0]);
        if (event !== "message" || !(MARK in message)) return emit(event, ...args);
        print(message[MARK], message.text);
        return true;
      },
    });
  });
}
