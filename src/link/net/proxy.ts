import { BlockList, isIP, type Socket } from "node:net";
import { type Endpoint, hostAndPort, isLoopback } from "../../config/address.ts";
import { LinkError } from "../error.ts";

type Env = Readonly<Record<string, string | undefined>>;

export interface HttpProxy extends Endpoint {
  readonly authorization: string | undefined;
}

const MAX_REPLY_BYTES = 16 * 1024;

/** The proxy to reach the target through, by the rules that gRPC clients follow. */
export function proxyFor(target: Endpoint, env: Env): HttpProxy | undefined {
  const setting = (env.HTTPS_PROXY || env.https_proxy)?.trim();
  if (!setting || isLoopback(target.host)) return undefined;
  const exceptions = (env.NO_PROXY || env.no_proxy || "").toLowerCase().split(/[\s,]+/);
  if (exceptions.some((exception) => covers(exception, target))) return undefined;

  const url = URL.parse(setting.includes("://") ? setting : `http://${setting}`);
  // The value is never quoted: it may hold a password.
  if (url?.protocol !== "http:") throw new LinkError("proxy", "HTTPS_PROXY must look like http://host:port");
  const login = url.username && Buffer.from(unescape(`${url.username}:${url.password}`), "latin1").toString("base64");
  return {
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port || 80),
    authorization: login ? `Basic ${login}` : undefined,
  };
}

function covers(exception: string, { host, port }: Endpoint): boolean {
  if (exception === "*") return true;
  const [, network = "", bits] = /^(.+)\/(\d+)$/.exec(exception) ?? [];
  const family = isIP(network);
  if (family) {
    if (isIP(host) !== family || Number(bits) > (family === 4 ? 32 : 128)) return false;
    const subnet = new BlockList();
    subnet.addSubnet(network, Number(bits), family === 4 ? "ipv4" : "ipv6");
    return subnet.check(host, family === 4 ? "ipv4" : "ipv6");
  }
  const suffix = exception.replace(/^\*?\./, "");
  const names = [host, hostAndPort({ host, port })].map((name) => name.toLowerCase());
  return suffix !== "" && names.some((name) => name === suffix || name.endsWith(`.${suffix}`));
}

/** Asks the proxy at the other end of the socket for a tunnel (RFC 9110, 9.3.6). */
export function openTunnel(socket: Socket, proxy: HttpProxy, target: Endpoint): Promise<void> {
  const authority = hostAndPort(target);
  const headers = [
    `Host: ${authority}`,
    ...(proxy.authorization ? [`Proxy-Authorization: ${proxy.authorization}`] : []),
  ];
  socket.write(`CONNECT ${authority} HTTP/1.1\r\n${headers.join("\r\n")}\r\n\r\n`);

  return new Promise((resolve, reject) => {
    const refuse = (why: string) => reject(new LinkError("proxy", `the proxy ${hostAndPort(proxy)} ${why}`));
    const onClose = () => refuse("closed the connection");
    let reply = Buffer.alloc(0);
    const onData = (chunk: Buffer) => {
      reply = Buffer.concat([reply, chunk]);
      const end = reply.indexOf("\r\n\r\n");
      if (end < 0 && reply.length < MAX_REPLY_BYTES) return;
      socket.off("data", onData).off("close", onClose).pause();
      const status = reply.toString("latin1", 0, 200).split("\r\n")[0] ?? "";
      if (end < 0 || !/^HTTP\/1\.[01] 2\d\d/.test(status))
        return refuse(`refused the tunnel: ${JSON.stringify(status)}`);
      if (reply.length > end + 4) socket.unshift(reply.subarray(end + 4));
      resolve();
    };
    socket.on("data", onData).on("close", onClose);
  });
}
