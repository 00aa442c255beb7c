import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Polls until `check` gives something. The limit only keeps a failing test from hanging. */
export async function until(check, what = String(check), limitMs = 60_000) {
  for (const start = Date.now(); Date.now() - start < limitMs; await sleep(15)) {
    const found = await check();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${typeof what === "function" ? what() : what}`);
}

/** Resolves to a value once it has stopped changing. */
export async function settled(read, quietMs = 500) {
  for (let last = Number.NaN; ; await sleep(quietMs)) {
    const value = read();
    if (value === last) return value;
    last = value;
  }
}

export async function listen(server, port = 0, host = "127.0.0.1") {
  await once(server.listen(port, host), "listening");
  return server.address().port;
}

/** Below the range that the kernel hands out by itself, so that no outgoing connection takes it meanwhile. */
export async function freePort() {
  for (;;) {
    const server = createServer();
    const port = await listen(server, 12_000 + Math.floor(Math.random() * 20_000)).catch(() => undefined);
    if (!port) continue;
    await once(server.close(), "close");
    return port;
  }
}
