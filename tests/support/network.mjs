import { readFileSync } from "node:fs";
import { createServer as createHttp2Server, createSecureServer } from "node:http2";
import { connect, createServer } from "node:net";
import { fixture } from "./prime.mjs";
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

const TICK_MS = 20;

/** Like a link with deep buffers, it takes all that it is given at once, and passes on so many bytes a second. */
function trickle(source, sink, bytesPerSecond) {
  if (!bytesPerSecond) return source.pipe(sink);
  let held = Buffer.alloc(0);
  source.on("data", (chunk) => {
    held = Buffer.concat([held, chunk]);
  });
  const timer = setInterval(() => {
    const piece = held.subarray(0, (bytesPerSecond * TICK_MS) / 1000);
    held = held.subarray(piece.length);
    if (piece.length > 0) sink.write(piece);
  }, TICK_MS);
  source.on("close", () => clearInterval(timer));
}

/** A relay that carries `up` and `down` bytes a second. With `isProxy`, it first accepts a CONNECT. */
export function startSlowRelay(t, port, { up, down, isProxy }) {
  const join = (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true }).on("error", () => {});
    trickle(client, upstream, up);
    trickle(upstream, client, down);
    client.on("close", () => upstream.destroy());
    upstream.on("close", () => client.destroy());
  };
  return tcpServer(t, (client) => {
    if (!isProxy) return join(client);
    client.once("data", () => {
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      join(client);
    });
  });
}

const notFound = (stream) => stream.respond({ ":status": 404 }, { endStream: true });

/** A bare HTTP/2 server, for what no gRPC library can be made to do. It has no reflection. */
export async function startHttp2(t, onRun, { onSession = () => {}, onOther = notFound, tls, windowBytes } = {}) {
  const settings = windowBytes ? { initialWindowSize: windowBytes } : {};
  const pem = (name) => readFileSync(fixture(`tls/${name}`));
  const server = tls
    ? createSecureServer({ settings, cert: pem("server.pem"), key: pem("leaf.key") })
    : createHttp2Server({ settings });
  const sessions = new Set();
  server.on("session", (session) => {
    sessions.add(session.on("error", () => {}));
    if (windowBytes > 65_535) session.setLocalWindowSize(windowBytes);
    onSession(session);
  });
  server.on("stream", (stream, headers) => {
    stream.on("error", () => {});
    if (headers[":path"].endsWith("/Run")) onRun(stream, headers);
    else onOther(stream, headers[":path"]);
  });
  t.after(() => {
    server.close();
    for (const session of sessions) session.destroy();
  });
  return `127.0.0.1:${await listen(server)}`;
}
