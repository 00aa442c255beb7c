import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Folder, Process, PUPPET, run, start } from "../support/agent.mjs";
import { splice, startHttp2, tcpServer } from "../support/network.mjs";
import { fixture, Prime } from "../support/prime.mjs";
import { freePort, until } from "../support/wait.mjs";

/** With this, a test can pass only within its first dial. */
const ONE_DIAL = { reconnect_delay_seconds: 600, max_backoff_seconds: 600 };
const TRUST = { use_tls: true, tls_cert_path: fixture("tls/ca.pem") };
const listOf = (...servers) => `ipv4:${servers.map(({ address }) => address).join(",")}`;

/** Node 20 pads an abstract name with zero bytes, which makes it another name. */
const ABSTRACT_RELAY = `
import socket, sys, threading
def pump(source, sink):
    while data := source.recv(65536):
        sink.sendall(data)
listener = socket.socket(socket.AF_UNIX)
listener.bind("\\0" + sys.argv[1])
listener.listen()
near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", int(sys.argv[2])))
threading.Thread(target=pump, args=(near, far)).start()
pump(far, near)
`;

describe("a server with several addresses", { concurrency: 3 }, () => {
  const faults = {
    "hangs up": (socket) => socket.destroy(),
    "never speaks": (socket) => socket.resume(),
    "speaks HTTP/1.1": (socket) => socket.resume().end("HTTP/1.1 400 Bad Request\r\n\r\n"),
  };
  for (const [name, onConnection] of Object.entries(faults)) {
    for (const tls of [false, true]) {
      test(`passes over one that ${name}${tls ? ", under TLS" : ""}, and leaves nothing open there`, async (t) => {
        const prime = await Prime.start(t, tls ? { cert: "server.pem" } : {});
        const bad = await tcpServer(t, onConnection);
        start(t, new Folder(PUPPET).configure(listOf(bad, prime), { ...ONE_DIAL, ...(tls && TRUST) }));
        assert.equal((await prime.ask()).error, "");
        await until(() => bad.sockets.size === 0);
      });
    }
  }

  test("does not cut off a slow handshake when it tries the next", async (t) => {
    const prime = await Prime.start(t);
    const slow = await tcpServer(t, () => {});
    const mute = await tcpServer(t, () => splice([...slow.sockets][0], prime.port));
    start(t, new Folder(PUPPET).configure(listOf(slow, mute), ONE_DIAL));
    assert.equal((await prime.ask()).error, "");
  });

  test("opens one stream, though two addresses work", async (t) => {
    const prime = await Prime.start(t);
    const first = await tcpServer(t, () => {});
    const second = await tcpServer(t, (socket) => {
      for (const client of [...first.sockets, socket]) splice(client, prime.port);
    });
    start(t, new Folder(PUPPET).configure(listOf(first, second), ONE_DIAL));
    await prime.ask();
    await until(() => first.sockets.size + second.sockets.size === 1);
    assert.equal(prime.streams.length, 1);
  });

  test("starts the next dial elsewhere when an address greets and then serves no stream", async (t) => {
    const prime = await Prime.start(t);
    const address = await startHttp2(t, (stream) => stream.respond({ ":status": 502 }, { endStream: true }));
    start(t, new Folder(PUPPET).configure(listOf({ address }, prime)));
    assert.equal((await prime.ask()).error, "");
  });

  test("reports the failure that came farthest, in the log and in doctor", async (t) => {
    const prime = await Prime.start(t, { cert: "expired.pem" });
    const closed = { address: `127.0.0.1:${await freePort()}` };
    const folder = new Folder(PUPPET).configure(listOf(closed, prime, closed), TRUST);
    const said = `has expired.*at ${prime.address}; all 3 addresses failed`;
    const agent = start(t, folder);
    await agent.says(new RegExp(said));
    await agent.stop();
    assert.match((await run(t, folder, ["doctor"])).stdout, new RegExp(`FAILED +TLS .*${said}`));
  });
});

test("dials a name in the abstract namespace", async (t) => {
  const prime = await Prime.start(t);
  const name = `prime-${crypto.randomUUID()}`;
  new Process(t, ["python3", "-c", ABSTRACT_RELAY, name, String(prime.port)]);
  start(t, new Folder(PUPPET).configure(`unix-abstract:${name}`));
  assert.equal((await prime.ask()).error, "");
});
