// The two messages of the Run stream, under the field numbers of a binding (https://protobuf.dev/programming-guides/encoding/).
// Written out because they are flat, and because the general decoder took a third of the agent's time.
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { Answer, Transaction, Variables } from "../../transaction/types.ts";
import type { Binding } from "../schema/binding.ts";
import type { Decode } from "./frames.ts";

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

export function transactionDecoder({ transaction: numbers }: Binding): Decode<Transaction> {
  const envVars = new MapField();
  const secrets = new MapField();
  return (bytes, start, end) => {
    let transactionId = "";
    let transactionJson = "";
    for (const field = new Fields(bytes, start, end); field.advance(); ) {
      if (field.number === numbers.transactionId) transactionId = field.text();
      else if (field.number === numbers.transactionJson) transactionJson = field.text();
      else if (field.number === numbers.envVars) envVars.add(field);
      else if (field.number === numbers.secrets) secrets.add(field);
    }
    return { transactionId, transactionJson, envVars: envVars.take(), secrets: secrets.take() };
  };
}

/** A cursor over the length-delimited fields of a message. It skips the others. */
class Fields {
  number = 0;
  start = 0;

  /** The message lies between `end`, where no field has been read yet, and `limit`. */
  constructor(
    readonly bytes: Buffer,
    public end: number,
    private readonly limit: number,
  ) {}

  advance(): boolean {
    while (this.end < this.limit) {
      const tag = this.#varint();
      this.number = tag >>> 3;
      if ((tag & 7) !== WireType.LengthDelimited) {
        this.end += new BinaryReader(this.bytes.subarray(this.end, this.limit)).skip(tag & 7, this.number).length;
        continue;
      }
      const length = this.#varint();
      this.start = this.end;
      this.end += length;
      if (this.end > this.limit) throw new Error("a message from the server does not match the schema");
      return true;
    }
    return false;
  }

  text(): string {
    return this.bytes.toString("utf8", this.start, this.end);
  }

  equals(other: Buffer): boolean {
    if (other.length !== this.end - this.start) return false;
    for (let i = 0; i < other.length; i++) if (other[i] !== this.bytes[this.start + i]) return false;
    return true;
  }

  #varint(): number {
    let value = 0;
    for (let shift = 0, byte = 0x80; byte & 0x80; shift += 7) {
      byte = this.end < this.limit ? (this.bytes[this.end] as number) : 0;
      this.end++;
      if (shift < 32) value |= (byte & 0x7f) << shift;
    }
    return value >>> 0;
  }
}

interface MapEntry {
  readonly encoded: Buffer;
  readonly pair: [string, string];
  /** The last message that held it. */
  seenIn: number;
}

/** Past this many entries, searching them would cost more than decoding. */
const MOST_REUSED_ENTRIES = 64;

/**
 * A map<string, string> across consecutive messages. Variables and secrets rarely change, so while the encoded entries
 * are the same, in whatever order, it gives the same object and decodes nothing.
 */
class MapField {
  #known: MapEntry[] = [];
  #current: MapEntry[] = [];
  #changed = false;
  #message = 0;
  #value: Variables = {};

  add(field: Fields): void {
    const reusable = this.#known.length <= MOST_REUSED_ENTRIES ? this.#known : [];
    for (const entry of reusable) {
      if (entry.seenIn === this.#message || !field.equals(entry.encoded)) continue;
      entry.seenIn = this.#message;
      this.#current.push(entry);
      return;
    }
    const encoded = Buffer.from(field.bytes.subarray(field.start, field.end));
    const pair: [string, string] = ["", ""];
    for (const part = new Fields(encoded, 0, encoded.length); part.advance(); )
      if (part.number <= 2) pair[part.number - 1] = part.text();
    this.#current.push({ encoded, pair, seenIn: this.#message });
    this.#changed = true;
  }

  take(): Variables {
    if (this.#changed || this.#current.length !== this.#known.length) {
      this.#known = this.#current;
      this.#value = Object.fromEntries(this.#known.map(({ pair }) => pair));
    }
    this.#current = [];
    this.#changed = false;
    this.#message++;
    return this.#value;
  }
}
