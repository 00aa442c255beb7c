import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { reasonOf } from "./errors.ts";

/** Starts listening and gives the port. `remedy` ends the error's message. */
export async function listen(
  server: Server,
  { host, port }: { host: string; port: number },
  remedy: string,
): Promise<number> {
  server.listen(port, host);
  await once(server, "listening").catch((error) => {
    throw new Error(`cannot listen on ${host}:${port}: ${reasonOf(error)}; ${remedy}`);
  });
  // A failed accept, for want of descriptors say, must not end the process.
  server.on("error", () => {});
  return (server.address() as AddressInfo).port;
}
