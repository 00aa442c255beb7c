import { clone, createFileRegistry } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { file_remote_sc, type SmartContractService } from "../../gen/remote_sc_pb.ts";
import type { Binding } from "../link/schema/binding.ts";

/** The built-in service under another schema's names and numbers, so that a template's own client can be served. */
export function serviceFor(binding: Binding): typeof SmartContractService {
  const fullName = binding.path.split("/")[1] ?? "";
  const file = clone(FileDescriptorProtoSchema, file_remote_sc.proto);
  const dot = fullName.lastIndexOf(".");
  const oldPrefix = `.${file.package}`;
  const rename = (typeName: string) => typeName.replace(oldPrefix, dot < 0 ? "" : `.${fullName.slice(0, dot)}`);
  file.package = fullName.slice(0, Math.max(dot, 0));
  for (const service of file.service) {
    service.name = fullName.slice(dot + 1);
    for (const method of service.method)
      [method.inputType, method.outputType] = [rename(method.inputType), rename(method.outputType)];
  }
  for (const message of file.messageType) {
    const numbers: Record<string, number> = message.name.endsWith("Request") ? binding.transaction : binding.answer;
    for (const field of message.field) {
      field.number = numbers[field.jsonName] as number;
      if (field.typeName) field.typeName = rename(field.typeName);
    }
  }
  return createFileRegistry(file, () => undefined).getService(fullName) as typeof SmartContractService;
}
