// A Prime on bare HTTP/2, for windows, frames and statuses that a gRPC library does not let a test choose.
import loader from "@grpc/proto-loader";
import { startHttp2 } from "./network.mjs";
import { PROTO, transactionJson } from "./prime.mjs";

const { Run } = Object.values(loader.loadSync(PROTO, { defaults: true })).find((entry) => entry.Run);

export const GRPC_HEAD = { ":status": 200, "content-type": "application/grpc" };

export const encodeTransaction = (id, payload) =>
  Run.responseSerialize({ transactionId: id, transactionJson: transactionJson(id, payload) });

export function frame(message, flag = 0) {
  const header = Buffer.from([flag, 0, 0, 0, 0]);
  header.writeUInt32BE(message.length, 1);
  return Buffer.concat([header, message]);
}

/** Sends these frames on every stream until it has had an answer. The other options are those of `startHttp2`. */
export async function startBarePrime(t, frames, { head, ...options } = {}) {
  const prime = { streams: [], answers: [], bytesRead: 0 };
  const onRun = (stream, headers) => {
    prime.streams.push({ stream, headers });
    stream.respond({ ...GRPC_HEAD, ...head }, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).on("end", () => stream.end());
    if (prime.answers.length === 0) stream.write(Buffer.concat(frames));
    let unread = Buffer.alloc(0);
    stream.on("data", (chunk) => {
      prime.bytesRead += chunk.length;
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= 5 && unread.length >= 5 + unread.readUInt32BE(1)) {
        const end = 5 + unread.readUInt32BE(1);
        prime.answers.push(Run.requestDeserialize(unread.subarray(5, end)));
        unread = unread.subarray(end);
      }
    });
  };
  const address = await startHttp2(t, onRun, options);
  return Object.assign(prime, { address, port: Number(address.split(":")[1]) });
}
