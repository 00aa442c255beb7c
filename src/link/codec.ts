import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { Answer, Transaction, Variables } from "../engine/types.ts";
import type { Binding } from "./binding.ts";

export function answerEncoder({ answer: numbers }: Binding): (answer: Answer) => Uint8Array {
  const writer = new BinaryWriter();
  const text = (number: number, value: string) => value && writer.tag(number, WireType.LengthDelimited).string(value);
  return (answer) => {
    text(numbers.transactionId, answer.transactionId);
    text(numbers.resultJson, answer.resultJson);
    text(numbers.logs, answer.logs);
    if (answer.outputToChain) writer.tag(numbers.outputToChain, WireType.Varint).bool(true);
    text(numbers.error, answer.error);
    return writer.finish();
  };
}

export function transactionDecoder({ transaction: numbers }: Binding): (bytes: Buffer) => Transaction {
  const envVars = new MapField();
  const secrets = new MapField();
  return (bytes) => {
    let transactionId = "";
    let transactionJson = "";
    eachField(bytes, (number, start, end) => {
      if (number === numbers.transactionId) transactionId = bytes.toString("utf8", start, end);
      else if (number === numbers.transactionJson) transactionJson = bytes.toString("utf8", start, end);
      else if (number === numbers.envVars) envVars.add(bytes, start, end);
      else if (number === numbers.secrets) secrets.add(bytes, start, end);
    });
    return { transactionId, transactionJson, envVars: envVars.take(), secrets: secrets.take() };
  };
}

/** Visits the length-delimited fields of a message, and skips the rest. */
function eachField(bytes: Buffer, visit: (number: number, start: number, end: number) => void): void {
  const reader = new BinaryReader(bytes);
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag();
    if (type !== WireType.LengthDelimited) {
      reader.skip(type, number);
      continue;
    }
    const length = reader.uint32();
    if (reader.pos + length > reader.len) throw new Error("a message from the server does not match the schema");
    visit(number, reader.pos, reader.pos + length);
    reader.pos += length;
  }
}

/**
 * A map<string, string> across consecutive messages. Variables and secrets rarely change, so while the encoded entries
 * are the same, in whatever order, it gives the same object and decodes nothing.
 */
class MapField {
  #entries: string[] = [];
  #known = new Set<string>();
  #value: Variables = {};

  add(bytes: Buffer, start: number, end: number): void {
    this.#entries.push(bytes.toString("latin1", start, end));
  }

  take(): Variables {
    const entries = this.#entries;
    this.#entries = [];
    if (entries.length !== this.#known.size || !entries.every((entry) => this.#known.has(entry))) {
      this.#known = new Set(entries);
      this.#value = Object.fromEntries(entries.map((entry) => decodeEntry(Buffer.from(entry, "latin1"))));
    }
    return this.#value;
  }
}

function decodeEntry(bytes: Buffer): [string, string] {
  const entry: [string, string] = ["", ""];
  eachField(bytes, (number, start, end) => {
    if (number === 1 || number === 2) entry[number - 1] = bytes.toString("utf8", start, end);
  });
  return entry;
}
