import { create, fromBinary, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type FieldDescriptorProto,
  FieldDescriptorProto_Label,
  FieldDescriptorProto_Type,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";
import { createClient } from "@connectrpc/connect";
import {
  ServerReflection,
  ServerReflectionRequestSchema,
  ServerReflectionResponseSchema,
} from "../../../gen/reflection_pb.ts";
import { createTransport, inBatches } from "../grpc/transport.ts";
import type { Connection } from "../net/connection.ts";
import type { FieldShape, RunShape } from "./binding.ts";

const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const MOST_SERVICES = 64;

type Question = MessageInitShape<typeof ServerReflectionRequestSchema>;

/** Every Run method that the server describes. Undefined if it describes nothing. */
export async function reflect(connection: Connection, headers: HeadersInit): Promise<RunShape[] | undefined> {
  for (const version of ["v1", "v1alpha"]) {
    const conversation = converse(connection, headers, version);
    try {
      return await describe(conversation.ask);
    } catch {
      // Whatever the status, and proxies make up their own, this version is not to be had.
      connection.signal.throwIfAborted();
    } finally {
      conversation.end();
    }
  }
  return undefined;
}

/** One stream, on which each question is followed by its reply. */
function converse(connection: Connection, headers: HeadersInit, version: string) {
  let turn = Promise.withResolvers<Question | undefined>();
  async function* questions() {
    for (let question = await turn.promise; question; question = await turn.promise) {
      turn = Promise.withResolvers();
      yield question;
    }
  }
  const transport = createTransport(connection, {
    path: `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
    maxReceivedBytes: MAX_REPLY_BYTES,
    encode: (question: Question) =>
      toBinary(ServerReflectionRequestSchema, create(ServerReflectionRequestSchema, question)),
    decode: (bytes, start, end) => fromBinary(ServerReflectionResponseSchema, bytes.subarray(start, end)),
  });
  const replies = createClient(ServerReflection, transport).serverReflectionInfo(questions(), { headers });
  const iterator = inBatches(replies)[Symbol.asyncIterator]();
  return {
    end: () => turn.resolve(undefined),
    async ask(messageRequest: NonNullable<Question["messageRequest"]>) {
      turn.resolve({ messageRequest });
      const reply = await iterator.next();
      return reply.done ? undefined : reply.value[0]?.messageResponse;
    },
  };
}

async function describe(ask: ReturnType<typeof converse>["ask"]): Promise<RunShape[]> {
  const listed = await ask({ case: "listServices", value: "*" });
  if (listed?.case !== "listServicesResponse") throw new Error("the server lists no services");

  const files: FileDescriptorProto[] = [];
  const find = async <Found extends { name: string }>(
    symbol: string,
    among: (file: FileDescriptorProto) => Found[],
  ) => {
    const known = () => files.flatMap((file) => among(file).filter(({ name }) => qualify(file, name) === symbol))[0];
    const reply = known() ? undefined : await ask({ case: "fileContainingSymbol", value: symbol });
    if (reply?.case === "fileDescriptorResponse") {
      files.push(...reply.value.fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes)));
    }
    return known();
  };
  const fieldsOf = async (type: string, service: string) => {
    // Some servers leave type names unqualified.
    const symbol = type.startsWith(".") ? type.slice(1) : service.replace(/[^.]+$/, type);
    const message = await find(symbol, (file) => file.messageType);
    return message?.field.map((field) => fieldShape(field, message)) ?? [];
  };

  const shapes: RunShape[] = [];
  for (const { name: service } of listed.value.service.slice(0, MOST_SERVICES)) {
    if (service.startsWith("grpc.")) continue;
    const run = (await find(service, (file) => file.service))?.method.find(({ name }) => name === "Run");
    if (!run?.clientStreaming || !run.serverStreaming) continue;
    shapes.push({
      service,
      sent: await fieldsOf(run.inputType, service),
      received: await fieldsOf(run.outputType, service),
    });
  }
  return shapes;
}

function qualify(file: FileDescriptorProto, name: string): string {
  return file.package ? `${file.package}.${name}` : name;
}

function fieldShape(field: FieldDescriptorProto, message: DescriptorProto): FieldShape {
  const typeOf = ({ type }: FieldDescriptorProto) => FieldDescriptorProto_Type[type]?.toLowerCase() ?? "unknown";
  const entry = message.nestedType.find(({ name }) => name === field.typeName.split(".").at(-1));
  const repeated = field.label === FieldDescriptorProto_Label.REPEATED;
  const type =
    repeated && entry?.options?.mapEntry
      ? `map<${entry.field.map(typeOf).join(", ")}>`
      : `${repeated ? "repeated " : ""}${typeOf(field)}`;
  return { name: field.name, number: field.number, type };
}
