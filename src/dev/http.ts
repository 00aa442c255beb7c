import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { InputError, parseJsonInput } from "../author/json-input.ts";
import { type Environment, replyOf, transactionFrom } from "../author/transaction.ts";
import { decodeText } from "../config/encoding.ts";
import { ConfigError } from "../config/error.ts";
import { reasonOf } from "../runtime/errors.ts";
import { listen } from "../runtime/listen.ts";
import type { Feed } from "./feed.ts";
import html from "./page/page.html" with { type: "text" };
import { pageScript } from "./page/script.ts";
import css from "./page/style.css" with { type: "text" };
import type { Fault } from "./prime.ts";
import type { PrimeQueue } from "./queue.ts";

const MAX_BODY_BYTES = 32 * 1024 * 1024;
const MOST_IN_BATCH = 1024;
const MOST_CONNECTIONS = 512;

const ASSETS: Record<string, [type: string, text: string]> = {
  "/": ["text/html", html],
  "/style.css": ["text/css", css],
  "/script.js": ["text/javascript", `(${pageScript})()`],
};
const SAFETY_HEADERS = {
  "content-security-policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

export interface DevHttpOptions {
  readonly queue: PrimeQueue;
  readonly feed: Feed;
  readonly environment: Environment;
  onFault(fault: Fault): void;
  /** Undefined if there is no contract, and so no state. */
  readonly resetState: (() => Promise<void>) | undefined;
}

class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Serves the page and its API on loopback, and gives the port. */
export function serveDev(port: number, options: DevHttpOptions): Promise<number> {
  const server = createServer((request, response) => {
    route(request, response, options).catch((error) => {
      const status =
        error instanceof Refusal
          ? error.status
          : error instanceof InputError || error instanceof ConfigError
            ? 400
            : 500;
      reply(response, status, { error: reasonOf(error) });
      // A client that is still sending reads our reply only when it is done.
      request.resume();
    });
  });
  server.maxConnections = MOST_CONNECTIONS;
  return listen(server, { host: "127.0.0.1", port }, "choose another with --http-port");
}

function reply(response: ServerResponse, status: number, body: unknown): void {
  response
    .writeHead(status, { "content-type": "application/json", ...SAFETY_HEADERS })
    .end(`${JSON.stringify(body)}\n`);
}

async function route(request: IncomingMessage, response: ServerResponse, options: DevHttpOptions): Promise<void> {
  // Any web page can make a browser send requests to loopback, under its own name too (DNS rebinding).
  const { host = "", origin } = request.headers;
  if (!/^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i.test(host))
    throw new Refusal(403, "this port answers only as localhost");
  if (origin !== undefined && origin !== `http://${host}`)
    throw new Refusal(403, "requests from other origins are refused");

  const path = request.url?.split("?")[0] ?? "";
  const asset = ASSETS[path];
  const fault = /^\/link\/(cut|drop|restart)$/.exec(path)?.[1] as Fault | undefined;
  const reset = path === "/state/reset" && options.resetState;
  const isAction = fault || reset || path === "/tx" || path === "/txs";
  const method = asset || path === "/events" ? "GET" : isAction ? "POST" : undefined;
  if (!method) throw new Refusal(404, "try GET /, POST /tx or POST /txs");
  if (request.method !== method) throw new Refusal(405, `${path} takes ${method}`);

  if (asset) response.writeHead(200, { "content-type": `${asset[0]}; charset=utf-8`, ...SAFETY_HEADERS }).end(asset[1]);
  else if (fault) {
    options.onFault(fault);
    reply(response, 200, {});
  } else if (reset) {
    await reset();
    reply(response, 200, {});
  } else if (method === "POST") await submit(request, response, path === "/txs", options);
  else if (!options.feed.addViewer(response)) throw new Refusal(503, "too many pages are open");
}

async function submit(
  request: IncomingMessage,
  response: ServerResponse,
  isBatch: boolean,
  { queue, environment }: DevHttpOptions,
) {
  const text = decodeText(await readBody(request), "the body");
  const input = parseJsonInput(text, "the body");
  const batch = isBatch && Array.isArray(input) ? input : undefined;
  if (isBatch && !batch) throw new Refusal(400, "/txs takes a JSON array of transactions or payloads");
  if (batch && batch.length > MOST_IN_BATCH)
    throw new Refusal(413, `/txs takes up to ${MOST_IN_BATCH} transactions, got ${batch.length}`);

  const transactions = batch?.map((item) => transactionFrom(item, environment)) ?? [
    transactionFrom(input, environment, text),
  ];
  const answers = queue.submit(transactions);
  if (!answers) throw new Refusal(503, "too many transactions are unanswered; try again when they are through");
  const waits = request.headers.prefer !== "respond-async";
  const replies = waits
    ? (await Promise.all(answers)).map(replyOf)
    : transactions.map(({ transactionId }) => ({ transaction_id: transactionId }));
  reply(response, waits ? 200 : 202, batch ? replies : replies[0]);
}

function readBody(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = () => reject(new Refusal(413, "the body is larger than 32 MB"));
    if (Number(request.headers["content-length"]) > MAX_BODY_BYTES) return refuse();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on("error", reject).on("end", () => resolve(Buffer.concat(chunks)));
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_BODY_BYTES) refuse();
      else chunks.push(chunk);
    });
  });
}
