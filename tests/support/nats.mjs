import { connect, nkeys } from "@nats-io/transport-node";
import { Folder, Process } from "./agent.mjs";
import { splice, tcpServer } from "./network.mjs";
import { freePort } from "./wait.mjs";

/**
 * Starts nats-server with JetStream on loopback: one node, or a cluster. `extra` and `jetstream` are lines for its
 * configuration, at the top and in that block. With `canCutOff`, the nodes reach each other through relays. With
 * `isHidden`, they do not tell clients of each other.
 */
export async function startNats(
  t,
  { nodes: count = 1, extra = "", jetstream = "", name = "n", canCutOff = false, isHidden = false } = {},
) {
  const folder = new Folder();
  const ports = await Promise.all(
    Array.from({ length: count }, async () => ({ client: await freePort(), route: await freePort() })),
  );
  const relayed = canCutOff ? await relayRoutes(t, ports) : undefined;
  const nodes = ports.map(({ client, route }, index) => {
    const routes = relayed?.linesFor(index) ?? routesTo(ports.map((other) => `127.0.0.1:${other.route}`));
    const cluster =
      count > 1 ? `cluster { name: test, listen: "127.0.0.1:${route}", no_advertise: ${isHidden}, ${routes} }` : "";
    const configure = (lines) =>
      folder.write(
        `${index}.conf`,
        `server_name: ${name}${index}\nlisten: "127.0.0.1:${client}"\njetstream { store_dir: "${folder.at(`${index}`)}"\n${jetstream} }\n${cluster}\n${lines}\n`,
      );
    configure(extra);
    let server;
    return {
      url: `nats://127.0.0.1:${client}`,
      port: client,
      start() {
        server = new Process(t, ["/usr/sbin/nats-server", "-c", folder.at(`${index}.conf`)]);
        return server.says(/Server is ready/);
      },
      kill: () => server.stop("SIGKILL"),
      async restart() {
        await server.stop();
        await this.start();
      },
      /** Takes up another `extra`. */
      reload(lines) {
        configure(lines);
        server.child.kill("SIGHUP");
      },
      cutOff: () => relayed.cutOff(index),
      freeze: () => server.child.kill("SIGSTOP"),
      thaw: () => server.child.kill("SIGCONT"),
    };
  });
  await Promise.all(nodes.map((node) => node.start()));
  return { url: nodes.map(({ url }) => url).join(","), nodes, folder };
}

const routesTo = (addresses) => `routes: ${JSON.stringify(addresses.map((address) => `nats://${address}`))}`;

/** A relay for each pair of nodes. A node that is cut off still serves its clients, and hears nothing of its peers. */
async function relayRoutes(t, ports) {
  // Nodes also dial the addresses that their peers advertise, so those must lead nowhere.
  const nowhere = await tcpServer(t, (socket) => socket.destroy());
  const relays = [];
  for (const from of ports.keys()) {
    for (let to = 0; to < from; to++) {
      const relay = { from, to, isCut: false };
      const join = (socket) => {
        socket.upstream = relay.isCut ? undefined : splice(socket, ports[to].route);
      };
      relays.push(Object.assign(relay, await tcpServer(t, join)));
    }
  }
  return {
    linesFor(index) {
      const addresses = relays.filter(({ from }) => from === index).map(({ address }) => address);
      return `advertise: "${nowhere.address}", ${routesTo(index === 0 ? [`127.0.0.1:${ports[0].route}`] : addresses)}`;
    },
    cutOff(index) {
      for (const relay of relays.filter(({ from, to }) => from === index || to === index)) {
        relay.isCut = true;
        for (const socket of relay.sockets) for (const end of [socket, socket.upstream]) end?.unpipe().resume();
      }
    },
  };
}

/** A client of the test's own. `api` makes a request of JetStream, and `stream` gives the first stream's info. */
export async function natsClient(t, { url }, options) {
  const client = await connect({ servers: url.split(","), ...options });
  t.after(() => client.close());
  const api = async (path, body = {}) => (await client.request(`$JS.API.${path}`, JSON.stringify(body))).json();
  return { client, api, stream: async () => (await api("STREAM.LIST")).streams?.[0] };
}

/** An operator, an account with JetStream and a user: the lines for the server, and the text of the .creds file. */
export function makeCredentials() {
  const [operator, system, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const jwt = (issuer, subject, nats) => {
    const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { ...nats, version: 2 } };
    const signed = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(claims)}`;
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const preload = (key, more) =>
    `${key.getPublicKey()}: "${jwt(operator, key, { type: "account", limits: { ...unlimited, conn: -1, ...more } })}"`;
  const extra = [
    `operator: "${jwt(operator, operator, { type: "operator" })}"`,
    `system_account: ${system.getPublicKey()}`,
    "resolver: MEMORY",
    `resolver_preload { ${preload(system)}, ${preload(account, { mem_storage: -1, streams: -1, consumer: -1 })} }`,
  ].join("\n");
  const block = (title, text) => `-----BEGIN ${title}-----\n${text}\n------END ${title}------\n`;
  const seed = Buffer.from(user.getSeed()).toString();
  const userJwt = jwt(account, user, { type: "user", ...unlimited });
  return { extra, creds: `${block("NATS USER JWT", userJwt)}\n${block("USER NKEY SEED", seed)}` };
}
