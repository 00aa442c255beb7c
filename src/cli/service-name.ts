import { SERVICE_NAME } from "../service/places.ts";
import { UsageError } from "./invocation.ts";

export function serviceName(name: string | undefined): string | undefined {
  if (name === undefined || SERVICE_NAME.test(name)) return name;
  throw new UsageError("--name takes up to 19 lower-case letters, digits, hyphens and underscores");
}
