import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import protobuf from "protobufjs";
import { ConfigError } from "../../config/error.ts";
import { fenceFault } from "../../config/fence.ts";
import { MIB, readTextFile, shortPath } from "../../config/text-file.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { type Binding, bind, type FieldShape, type RunShape } from "./binding.ts";

/** Binds to a user's .proto file. */
export function bindProtoFile(path: string): Binding {
  const root = new protobuf.Root();
  parseInto(root, path, new Set());
  try {
    return bind(shortPath(path), [...runShapes(root)]);
  } catch (error) {
    throw new ConfigError(`${shortPath(path)}: this is not Prime's schema: ${reasonOf(error)}`);
  }
}

/** Imports that are not there, such as Google's own, are passed over: no documented field can need them. */
function parseInto(root: protobuf.Root, path: string, seen: Set<string>): void {
  seen.add(path);
  const text = readTextFile(path, MIB, { allowsAnyCodePage: true });
  let imports: string[];
  try {
    imports = protobuf.parse(text, root, { keepCase: true }).imports ?? [];
  } catch (error) {
    throw new ConfigError(
      fenceFault(text, shortPath(path)) ?? `${shortPath(path)}: this is not a valid .proto file: ${reasonOf(error)}`,
    );
  }
  for (const name of imports) {
    const found = [resolve(dirname(path), name), resolve(dirname(path), "..", name)].find((file) => existsSync(file));
    if (found && !seen.has(found)) parseInto(root, found, seen);
  }
}

function* runShapes(namespace: protobuf.NamespaceBase): Generator<RunShape> {
  for (const child of namespace.nestedArray) {
    const run = child instanceof protobuf.Service ? child.methods.Run : undefined;
    if (run?.requestStream && run.responseStream) {
      const fields = (type: string) => namespace.lookupType(type).fieldsArray.map(fieldShape);
      yield { service: child.fullName.slice(1), sent: fields(run.requestType), received: fields(run.responseType) };
    } else if (child instanceof protobuf.Namespace) {
      yield* runShapes(child);
    }
  }
}

function fieldShape(field: protobuf.Field): FieldShape {
  const { name, id, type } = field;
  if (field instanceof protobuf.MapField) return { name, number: id, type: `map<${field.keyType}, ${type}>` };
  return { name, number: id, type: field.repeated ? `repeated ${type}` : type };
}
