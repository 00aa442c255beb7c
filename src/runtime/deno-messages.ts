// Node keeps a thread's messages until the thread listens. Deno drops those that arrive while its code is loading.
import { parentPort } from "node:worker_threads";

/** Call it in a worker thread, before anything is awaited. Call the result once the thread's code has loaded. */
export function holdEarlyMessages(): () => void {
  const scope = globalThis as unknown as EventTarget;
  const held: MessageEvent[] = [];
  const hold = (event: Event) => held.push(event as MessageEvent);
  const release = () => {
    scope.removeEventListener("message", hold);
    for (const { data, ports } of held.splice(0))
      scope.dispatchEvent(new MessageEvent("message", { data, ports: [...ports] }));
  };
  scope.addEventListener("message", hold);

  // Code that awaits a message at its top level would otherwise never finish loading.
  const port = parentPort as unknown as Record<string, (event: string, ...rest: unknown[]) => unknown>;
  for (const name of ["on", "once", "addListener", "addEventListener"]) {
    const listen = port[name];
    port[name] = (event, ...rest) => {
      if (event === "message") queueMicrotask(release);
      return listen?.call(port, event, ...rest);
    };
  }
  return release;
}
