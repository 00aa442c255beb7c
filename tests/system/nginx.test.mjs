import assert from "node:assert/strict";
import { test } from "node:test";
import { Folder, Process, PUPPET, start } from "../support/agent.mjs";
import { fixture, Prime } from "../support/prime.mjs";
import { freePort, until } from "../support/wait.mjs";

async function behindNginx(t, directives, settings) {
  const prime = await Prime.start(t, { proto: fixture("other.proto"), reflection: "v1" });
  const port = await freePort();
  const home = new Folder({
    "nginx.conf": `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
      http { access_log off; server {
        listen 127.0.0.1:${port} ssl http2;
        ssl_certificate ${fixture("tls/server.pem")}; ssl_certificate_key ${fixture("tls/leaf.key")};
        location / { grpc_pass grpc://${prime.address}; client_max_body_size 0; ${directives} }
      } }`,
  });
  new Process(t, ["/usr/sbin/nginx", "-p", home.path, "-c", "nginx.conf", "-e", "stderr"]);
  const folder = new Folder(PUPPET).configure(`localhost:${port}`, {
    use_tls: true,
    tls_cert_path: fixture("tls/ca.pem"),
    ...settings,
  });
  return { prime, folder, agent: start(t, folder) };
}

test("behind nginx: a backlog, large messages, and a backend that goes away", async (t) => {
  const { prime, folder, agent } = await behindNginx(t, "");
  const ids = Array.from({ length: 3000 }, () => prime.submit());
  await prime.drained();
  const data = "x".repeat(3 << 20);
  assert.equal((await prime.ask({ act: "echo", data }, { id: "big" })).result, data);
  prime.stop();
  await agent.says(/UNAVAILABLE.*502/);
  await prime.start();
  await prime.ask({}, { id: "after" });
  assert.deepEqual(folder.starts, [...ids, "big", "after"]);
});

test("behind nginx: its idle timeout is followed by a prompt reopen, each time", async (t) => {
  const { prime, agent } = await behindNginx(t, "grpc_read_timeout 6s; grpc_send_timeout 6s; client_body_timeout 6s;");
  await prime.ask();
  const earlier = agent.logs.length;
  await until(() => prime.streams.length === 3);
  await prime.ask();
  const downs = agent.logs.slice(earlier).filter(({ event }) => event === "link.down");
  assert.deepEqual(
    downs.map(({ retry_in_ms }) => retry_in_ms),
    [0, 0],
  );
});
