// A Prime for measuring: it makes its transactions as they are needed, and costs far less than any client.
import { createServer } from "node:http2";
import { listen } from "../../tests/support/wait.mjs";

const varint = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...varint(n >> 7)]);
const field = (number, value) =>
  Buffer.concat([Buffer.from([number * 8 + 2, ...varint(Buffer.byteLength(value))]), Buffer.from(value)]);
const entries = (number, map) =>
  Object.entries(map).map(([key, value]) => field(number, Buffer.concat([field(1, key), field(2, value)])));

const ID_LENGTH = 36;
const BLANK_ID = "?".repeat(ID_LENGTH);
const header = {
  tag: "",
  dc_id: "chain",
  txn_id: BLANK_ID,
  block_id: "1",
  txn_type: "orders",
  timestamp: "1767225600",
  invoker: "",
};
const variables = {
  TZ: "UTC",
  ENVIRONMENT: "bench",
  INTERNAL_ID: "internal",
  DRAGONCHAIN_ID: "chain",
  DRAGONCHAIN_ENDPOINT: "http://chain.invalid",
  SMART_CONTRACT_ID: "contract",
  SMART_CONTRACT_NAME: "orders",
};
const BODY = Buffer.concat([
  field(1, BLANK_ID),
  field(2, JSON.stringify({ version: "1", header, payload: { items: [1, 2, 3], memo: "x".repeat(200) } })),
  ...entries(3, variables),
  ...entries(4, { SC_SECRET_TOKEN: "a-secret-of-some-length" }),
]);
const FRAME = Buffer.concat([Buffer.from([0, 0, 0, BODY.length >> 8, BODY.length & 255]), BODY]);
const ID_OFFSETS = [FRAME.indexOf(BLANK_ID), FRAME.lastIndexOf(BLANK_ID)];

/** Scattered, as real ids are. */
const idOf = (n) =>
  `${(Math.imul(n, 2654435761) >>> 0).toString(16).padStart(8, "0")}-0000-4000-8000-${String(n).padStart(12, "0")}`;

export class FloodServer {
  answered = 0;
  streams = 0;
  #total = 0;
  #made = 0;
  #unanswered = new Set();
  #sockets = new Set();
  #pump = () => {};
  #done;

  async start(t) {
    const server = createServer({ maxSessionMemory: 1024, settings: { initialWindowSize: 1 << 20 } });
    server.on("connection", (socket) => this.#sockets.add(socket.on("close", () => this.#sockets.delete(socket))));
    server.on("stream", (stream, headers) => {
      stream.on("error", () => {});
      if (headers[":path"].endsWith("/Run")) this.#serve(stream);
      else stream.respond({ ":status": 404 }, { endStream: true });
    });
    t.after(() => this.cut(server.close()));
    this.address = `127.0.0.1:${await listen(server)}`;
    return this;
  }

  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Resolves to the seconds until that many more transactions are answered. Rejects on a wrong answer. */
  async flood(count) {
    const began = performance.now();
    this.#total += count;
    await new Promise((resolve, reject) => {
      this.#done = { resolve, reject };
      this.#pump();
    });
    return (performance.now() - began) / 1000;
  }

  #serve(stream) {
    this.streams++;
    stream.respond({ ":status": 200, "content-type": "application/grpc" });
    const again = [...this.#unanswered];
    this.#pump = () => {
      while (stream.writable && !stream.writableNeedDrain && (again.length > 0 || this.#made < this.#total)) {
        const ids = again.splice(0, 64);
        while (ids.length < 64 && this.#made < this.#total) ids.push(idOf(this.#made++));
        const bytes = Buffer.alloc(FRAME.length * ids.length, FRAME);
        for (const [index, id] of ids.entries()) {
          this.#unanswered.add(id);
          for (const offset of ID_OFFSETS) bytes.write(id, index * FRAME.length + offset, "latin1");
        }
        stream.write(bytes);
      }
    };
    let rest = Buffer.alloc(0);
    stream.on("drain", this.#pump).on("data", (chunk) => {
      rest = Buffer.concat([rest, chunk]);
      while (rest.length >= 5 && rest.length >= 5 + rest.readUInt32BE(1)) {
        const end = 5 + rest.readUInt32BE(1);
        this.#take(rest.toString("latin1", 7, end));
        rest = rest.subarray(end);
      }
    });
    this.#pump();
  }

  /** An answer starts with its id, and a right one has the id in its result as well. */
  #take(answer) {
    const id = answer.slice(0, ID_LENGTH);
    if (!answer.includes(`"txn_id":"${id}"`)) this.#done.reject(new Error(`a wrong answer: ${answer}`));
    if (this.#unanswered.delete(id) && ++this.answered === this.#total) this.#done.resolve();
  }
}
