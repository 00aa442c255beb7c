import { createServer } from "node:http";
import { listen } from "../runtime/listen.ts";
import type { Bus } from "./bus.ts";
import { createMetrics } from "./metrics.ts";
import type { Status } from "./status.ts";

const MOST_CONNECTIONS = 128;
const IDLE_TIMEOUT_MS = 30_000;

/** Serves /healthz, /readyz, /status and /metrics, and gives the port. */
export function serveHttp(address: { host: string; port: number }, bus: Bus, status: () => Status): Promise<number> {
  const metrics = createMetrics(status);
  bus.listen(metrics.listen);
  const server = createServer(async (request, response) => {
    const reply = (code: number, body: string, type = "text/plain; charset=utf-8") =>
      response.writeHead(code, { "content-type": type, "x-content-type-options": "nosniff" }).end(body);
    if (request.method !== "GET" && request.method !== "HEAD") return reply(405, "only GET and HEAD\n");
    const { reason } = status();
    switch (request.url?.split("?")[0]) {
      case "/healthz":
        return reply(200, "ok\n");
      case "/readyz":
        return reason === null ? reply(200, "ready\n") : reply(503, `${reason}\n`);
      case "/status":
        return reply(200, `${JSON.stringify(status())}\n`, "application/json");
      case "/metrics":
        return reply(200, await metrics.render(), metrics.contentType);
      default:
        return reply(404, "try /healthz, /readyz, /status or /metrics\n");
    }
  });
  server.maxConnections = MOST_CONNECTIONS;
  server.setTimeout(IDLE_TIMEOUT_MS);
  return listen(server, address, "change http_listen");
}
