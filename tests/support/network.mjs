import { createServer as createHttp2Server } from "node:http2";
import { connect, createServer } from "node:net";
import { listen } from "./wait.mjs";

/** A TCP server whose connections end with the test. */
export async function tcpServer(t, onConnection) {
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    onConnection(socket);
  });
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  t.after(() => cut(server.close()));
  return { address: `127.0.0.1:${await listen(server)}`, sockets, cut };
}

export function splice(client, port) {
  const upstream = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
  client.pipe(upstream).pipe(client);
  client.on("close", () => upstream.destroy());
  upstream.on("close", () => client.silent || client.destroy());
  return upstream;
}

/** A relay to a port, which can cut its connections or swallow all their bytes. */
export async function startRelay(t, port) {
  const relay = await tcpServer(t, (client) => {
    client.upstream = splice(client, port);
  });
  const silence = () => {
    for (const client of relay.sockets) {
      client.silent = true;
      for (const socket of [client, client.upstream]) socket.unpipe().resume();
    }
  };
  return { ...relay, silence };
}

const notFound = (stream) => stream.respond({ ":status": 404 }, { endStream: true });

/** A bare HTTP/2 server, for what no gRPC library can be made to do. It has no reflection. */
export async function startHttp2(t, onRun, { onSession = () => {}, onOther = notFound } = {}) {
  const server = createHttp2Server();
  const sessions = new Set();
  server.on("session", (session) => {
    sessions.add(session.on("error", () => {}));
    onSession(session);
  });
  server.on("stream", (stream, headers) => {
    stream.on("error", () => {});
    if (headers[":path"].endsWith("/Run")) onRun(stream);
    else onOther(stream, headers[":path"]);
  });
  t.after(() => {
    server.close();
    for (const session of sessions) session.destroy();
  });
  return `127.0.0.1:${await listen(server)}`;
}
