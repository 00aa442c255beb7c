import { type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { SmartContractService } from "../../../gen/remote_sc_pb.ts";
import type { Answer, Transaction } from "../../transaction/types.ts";

/** Where the documented names stand in one schema: all that the wire needs. */
export interface Binding {
  /** Where the schema came from, for the log. */
  readonly source: string;
  readonly path: string;
  readonly transaction: Readonly<Record<keyof Transaction, number>>;
  readonly answer: Readonly<Record<keyof Answer, number>>;
}

export interface FieldShape {
  readonly name: string;
  readonly number: number;
  /** As a .proto file writes it, such as "string" or "map<string, string>". */
  readonly type: string;
}

/** A bidirectional method named Run, from any source. */
export interface RunShape {
  /** With its package. */
  readonly service: string;
  readonly sent: readonly FieldShape[];
  readonly received: readonly FieldShape[];
}

const STRING_MAP = "map<string, string>";

function shapeOf(message: DescMessage): FieldShape[] {
  return message.fields.map((field) => ({
    name: field.name,
    number: field.number,
    type: field.fieldKind === "map" ? STRING_MAP : field.scalar === ScalarType.BOOL ? "bool" : "string",
  }));
}

const { input, output } = SmartContractService.method.run;
const DOCUMENTED: RunShape = {
  service: SmartContractService.typeName,
  sent: shapeOf(input),
  received: shapeOf(output),
};

export const BUILT_IN = bind("the built-in schema, whose field numbers are unconfirmed", [DOCUMENTED]);

/** Binds the first method that has every documented field, or throws an error that names what is lacking. */
export function bind(source: string, candidates: readonly RunShape[]): Binding {
  let firstFaults: string[] | undefined;
  for (const { service, sent, received } of candidates) {
    const faults: string[] = [];
    const transaction = numbersOf(DOCUMENTED.received, received, "request", faults) as Binding["transaction"];
    const answer = numbersOf(DOCUMENTED.sent, sent, "response", faults) as Binding["answer"];
    if (faults.length === 0) return { source, path: `/${service}/Run`, transaction, answer };
    firstFaults ??= faults;
  }
  throw new Error(firstFaults?.join("; ") ?? "no service has a method Run that streams in both directions");
}

function numbersOf(wanted: readonly FieldShape[], given: readonly FieldShape[], message: string, faults: string[]) {
  const camel = (name: string) => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  const numbers: Record<string, number> = {};
  for (const { name, type } of wanted) {
    const field = given.find((candidate) => camel(candidate.name) === camel(name));
    if (!field) faults.push(`the ${message} has no field ${name}`);
    // Bytes and strings are the same on the wire.
    else if (field.type.replaceAll("bytes", "string") !== type)
      faults.push(`${name} must be ${type}, not ${field.type}`);
    else numbers[camel(name)] = field.number;
  }
  return numbers;
}
