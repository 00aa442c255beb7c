import { Folder, Process } from "./agent.mjs";
import { freePort } from "./wait.mjs";

/** Starts nats-server with JetStream on loopback: one node, or a cluster. */
export async function startNats(t, { nodes: count = 1, extra = "" } = {}) {
  const folder = new Folder();
  const ports = await Promise.all(
    Array.from({ length: count }, async () => ({ client: await freePort(), route: await freePort() })),
  );
  const routes = ports.map(({ route }) => `"nats://127.0.0.1:${route}"`).join(", ");
  const nodes = ports.map(({ client, route }, index) => {
    const cluster = count > 1 ? `cluster { name: test, listen: "127.0.0.1:${route}", routes: [${routes}] }` : "";
    folder.write(
      `${index}.conf`,
      `server_name: n${index}\nlisten: "127.0.0.1:${client}"\njetstream { store_dir: "${folder.at(`${index}`)}" }\n${cluster}\n${extra}\n`,
    );
    let server;
    return {
      start() {
        server = new Process(t, ["/usr/sbin/nats-server", "-c", folder.at(`${index}.conf`)]);
        return server.says(/Server is ready/);
      },
      kill: () => server.stop("SIGKILL"),
    };
  });
  await Promise.all(nodes.map((node) => node.start()));
  return { url: ports.map(({ client }) => `nats://127.0.0.1:${client}`).join(","), nodes, folder };
}
