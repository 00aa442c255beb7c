// A stand-in for Prime on @grpc/grpc-js, which shares no code with the agent's gRPC stack.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { freePort, until } from "./wait.mjs";

export const API_KEY = "key-4f9c2a71d8e3";
export const PROTO = fileURLToPath(new URL("../../proto/remote_sc.proto", import.meta.url));
export const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));

export function transactionJson(id, payload, header = {}) {
  return JSON.stringify({ version: "1", header: { txn_id: id, block_id: null, ...header }, payload });
}

export class Prime {
  /** The metadata of each accepted stream. */
  streams = [];
  refusals = 0;
  delivered = 0;
  /** Every answer that came, repeats too. */
  answers = [];
  /** Answers to ids that their stream never delivered. */
  strays = [];
  pending = new Map();
  /** While set, answers are recorded and otherwise treated as if they had been lost on the way. */
  losing = false;
  /** While set, new streams read nothing. */
  deaf = false;
  /** While set, new streams are ended at once with this status. */
  rejectWith;
  /** So many of the newest pending transactions are not delivered yet. */
  withheld = 0;
  #count = 0;
  #server;
  #live;

  static async start(t, options = {}) {
    const prime = new Prime(options, options.port ?? (await freePort()));
    t.after(() => prime.stop());
    return await prime.start();
  }

  constructor(options, port) {
    this.options = options;
    this.port = port;
    this.address = options.bind ?? `${options.host ?? "127.0.0.1"}:${port}`;
  }

  async start() {
    const { proto = PROTO, reflection, cert, clientCa, serverOptions } = this.options;
    const definition = loader.loadSync(proto, { defaults: true });
    this.#server = new grpc.Server({
      "grpc.max_send_message_length": -1,
      "grpc-node.max_session_memory": 1024,
      ...serverOptions,
    });
    this.#server.addService(
      Object.values(definition).find((entry) => entry.Run),
      { Run: (call) => this.#run(call) },
    );
    if (reflection) {
      new ReflectionService(definition).addToServer(this.#server);
      this.#server.unregister(
        `/grpc.reflection.${reflection === "v1" ? "v1alpha" : "v1"}.ServerReflection/ServerReflectionInfo`,
      );
    }
    const pem = (name) => readFileSync(fixture(`tls/${name}`));
    const credentials = cert
      ? grpc.ServerCredentials.createSsl(
          clientCa ? pem("ca.pem") : null,
          [{ cert_chain: pem(cert), private_key: pem("leaf.key") }],
          !!clientCa,
        )
      : grpc.ServerCredentials.createInsecure();
    await new Promise((resolve, reject) =>
      this.#server.bindAsync(this.address, credentials, (error) => (error ? reject(error) : resolve())),
    );
    return this;
  }

  stop() {
    this.#live = undefined;
    this.#server.forceShutdown();
  }

  get connected() {
    return !!this.#live;
  }

  /** Queues a transaction and gives its id. */
  submit(
    payload = {},
    { id = `tx-${++this.#count}`, json = transactionJson(id, payload), env = {}, secrets = {} } = {},
  ) {
    const request = { transactionId: id, transactionJson: json, envVars: env, secrets, priority: 7 };
    this.pending.set(id, request);
    this.#live?.queue.push(request);
    this.#pump();
    return id;
  }

  /** Submits, and waits for the answer. */
  async ask(payload, options) {
    return await this.answerTo(this.submit(payload, options));
  }

  async answerTo(id) {
    await until(() => !this.pending.has(id), `the answer to ${id}`);
    return this.answers.findLast(({ transactionId }) => transactionId === id);
  }

  drained(limitMs) {
    return until(
      () => this.pending.size === 0,
      () => `${this.pending.size} answers`,
      limitMs,
    );
  }

  /** With no status, a clean end. */
  endStream(code, details = "ended by the test") {
    const call = this.#live?.call;
    this.#live = undefined;
    if (code) call?.emit("error", { code, details });
    else call?.end();
  }

  /** Delivers so many more of the withheld transactions. */
  release(count) {
    this.withheld = Math.max(0, this.withheld - count);
    this.#pump();
  }

  resumeReading() {
    this.deaf = false;
    this.#live?.call.resume();
  }

  #run(call) {
    const metadata = call.metadata.getMap();
    const refusal =
      metadata["x-api-key"] === API_KEY
        ? this.rejectWith
        : { code: grpc.status.UNAUTHENTICATED, details: "invalid API key" };
    if (refusal) {
      this.refusals++;
      call.emit("error", refusal);
      return;
    }
    this.endStream(grpc.status.ABORTED, "replaced by a newer stream");
    const live = { call, queue: [...this.pending.values()], next: 0, sent: new Set(), full: false };
    this.#live = live;
    this.streams.push(metadata);
    const over = () => {
      if (this.#live === live) this.#live = undefined;
    };
    call.on("data", (answer) => {
      this.answers.push({
        ...answer,
        error: answer.error ?? "",
        get result() {
          return JSON.parse(answer.resultJson || "null");
        },
      });
      if (!live.sent.has(answer.transactionId)) this.strays.push(answer);
      if (!this.losing) this.pending.delete(answer.transactionId);
    });
    if (this.deaf) call.pause();
    call.on("cancelled", over).on("error", over);
    call.on("end", () => {
      over();
      call.end();
    });
    call.on("drain", () => {
      live.full = false;
      this.#pump();
    });
    this.#pump();
  }

  #pump() {
    for (const live = this.#live; live && !live.full && live.next < live.queue.length - this.withheld; live.next++) {
      const request = live.queue[live.next];
      live.queue[live.next] = undefined;
      live.sent.add(request.transactionId);
      this.delivered++;
      live.full = !live.call.write(request);
    }
  }
}
