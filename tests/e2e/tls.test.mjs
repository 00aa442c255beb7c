import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { splice, tcpServer } from "../support/network.mjs";
import { fixture, Prime } from "../support/prime.mjs";

const TRUST = { use_tls: true, tls_cert_path: fixture("tls/ca.pem") };
const CLIENT = { tls_client_cert_path: fixture("tls/client.pem"), tls_client_key_path: fixture("tls/leaf.key") };

describe("TLS", { concurrency: 3 }, () => {
  const working = {
    tls_cert_path: [{ cert: "server.pem" }, TRUST],
    tls_server_name: [{ cert: "named.pem" }, { ...TRUST, tls_server_name: "prime.test" }],
    "a client certificate": [
      { cert: "server.pem", clientCa: true },
      { ...TRUST, ...CLIENT },
    ],
    "the system's roots": [{ cert: "server.pem" }, { use_tls: true }, { SSL_CERT_FILE: fixture("tls/ca.pem") }],
  };
  for (const [name, [primeOptions, settings, env]] of Object.entries(working)) {
    test(`works with ${name}`, async (t) => {
      const { prime } = await setUp(t, { prime: primeOptions, settings, env });
      const data = "x".repeat(3 << 20);
      assert.equal((await prime.ask({ act: "echo", data })).result, data);
    });
  }

  const faults = {
    "another CA": [
      { cert: "server.pem" },
      { ...TRUST, tls_cert_path: fixture("tls/other-ca.pem") },
      "TLS",
      /not trusted.*tls_cert_path/,
    ],
    "no CA": [{ cert: "server.pem" }, { use_tls: true }, "TLS", /not trusted/],
    "an expired certificate": [{ cert: "expired.pem" }, TRUST, "TLS", /has expired/],
    "another name": [{ cert: "named.pem" }, TRUST, "TLS", /is not for 127.0.0.1.*tls_server_name/],
    "a plain port": [{}, TRUST, "TLS", /use_tls: false/],
    "a TLS port without use_tls": [{ cert: "server.pem" }, {}, "HTTP/2", /use_tls: true/],
    "a missing client certificate": [
      { cert: "server.pem", clientCa: true },
      TRUST,
      "(TLS|HTTP/2)",
      /tls_client_cert_path/,
    ],
  };
  for (const [name, [primeOptions, settings, step, remedy]] of Object.entries(faults)) {
    test(`names ${name}, in the log and in doctor, and never sends the key`, async (t) => {
      const env = { NODE_TLS_REJECT_UNAUTHORIZED: "0" };
      const { prime, folder, agent } = await setUp(t, { prime: primeOptions, settings, env });
      await agent.says(remedy);
      assert.equal(await agent.stop(), 0);
      const doctor = await run(t, folder, ["doctor"]);
      assert.match(doctor.stdout, new RegExp(`FAILED +${step} .*${remedy.source}`));
      assert.deepEqual([doctor.status, prime.streams.length, prime.refusals], [1, 0, 0]);
    });
  }

  test("picks up a renewed certificate file on reconnect", async (t) => {
    const prime = await Prime.start(t, { cert: "server.pem" });
    const folder = new Folder(PUPPET).configure(prime.address, { use_tls: true, tls_cert_path: "ca.pem" });
    copyFileSync(fixture("tls/other-ca.pem"), folder.at("ca.pem"));
    await start(t, folder).says(/not trusted/);
    copyFileSync(fixture("tls/ca.pem"), folder.at("ca.pem"));
    assert.equal((await prime.ask()).error, "");
  });

  for (const [name, primeOptions, settings] of [
    ["TLS", { cert: "server.pem" }, TRUST],
    ["plain HTTP/2", {}, {}],
  ]) {
    test(`tunnels ${name} through https_proxy, and keeps its password out of the log`, async (t) => {
      const prime = await Prime.start(t, primeOptions);
      const requests = [];
      const proxy = await tcpServer(t, (client) =>
        client.once("data", (request) => {
          if (requests.push(String(request)) === 1) return client.end("HTTP/1.1 407 Who Are You\r\n\r\n");
          client.write("HTTP/1.1 200 OK\r\n\r\n");
          splice(client, prime.port);
        }),
      );
      const env = { https_proxy: `http://me:p%40ss-word@${proxy.address}` };
      const agent = start(t, new Folder(PUPPET).configure("prime.test:8443", settings), undefined, { env });
      await prime.ask();
      assert.match(requests[1], /^CONNECT prime.test:8443 HTTP\/1.1\r\n/);
      assert.ok(requests[1].includes(`Proxy-Authorization: Basic ${btoa("me:p@ss-word")}`));
      assert.match(agent.output, /refused the tunnel.*407/);
      assert.doesNotMatch(agent.output, /ss-word/);
    });
  }
});
