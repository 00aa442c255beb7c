import { connect, createServer, type Socket } from "node:net";
import { listen } from "../runtime/listen.ts";

const MOST_CONNECTIONS = 64;

/** The network between the local Prime and its client, which can be made to fail. */
export class Relay {
  /** While set, new connections are turned away. */
  refusing = false;
  readonly #pairs = new Set<{ sockets: Socket[]; silent: boolean }>();

  listen(port: number, targetPort: number): Promise<number> {
    const server = createServer({ noDelay: true }, (client) => {
      if (this.refusing) return void client.destroy();
      const prime = connect({ host: "127.0.0.1", port: targetPort, noDelay: true });
      const pair = { sockets: [client, prime], silent: false };
      this.#pairs.add(pair);
      for (const [from, to] of [
        [client, prime],
        [prime, client],
      ] as const) {
        from.pipe(to, { end: false });
        from.on("error", () => {});
        from.on("close", () => {
          // On a silent link, the client must find out for itself.
          if (pair.silent && from === prime) return;
          to.end(() => to.destroy());
          this.#pairs.delete(pair);
        });
      }
    });
    server.maxConnections = MOST_CONNECTIONS;
    return listen(server, { host: "127.0.0.1", port }, "choose another with --grpc-port");
  }

  cut(): void {
    for (const pair of this.#pairs) for (const socket of pair.sockets) socket.destroy();
  }

  /** Swallows every byte of the present connections, and closes nothing. */
  silence(): void {
    for (const pair of this.#pairs) {
      pair.silent = true;
      for (const socket of pair.sockets) socket.unpipe().resume();
    }
  }
}
