import type { Emit } from "../events.ts";

export type TraceProtocol = "http/protobuf" | "http/json";

/** Reads OpenTelemetry's standard variables, without loading its SDK. Undefined if no traces are to be exported. */
export function traceProtocolOf(env: NodeJS.ProcessEnv, emit: Emit): TraceProtocol | undefined {
  const read = (name: string) => env[`OTEL_${name}`]?.trim().toLowerCase() || undefined;
  const refuse = (reason: string) => void emit({ type: "warning", message: `no traces are exported: ${reason}` });
  const exporters = read("TRACES_EXPORTER")?.split(/\s*,\s*/);
  const endpoint = read("EXPORTER_OTLP_TRACES_ENDPOINT") ?? read("EXPORTER_OTLP_ENDPOINT");
  if (read("SDK_DISABLED") === "true" || exporters?.includes("none") || !(exporters || endpoint)) return undefined;
  if (exporters && !exporters.includes("otlp")) return refuse("OTEL_TRACES_EXPORTER must be otlp");
  if (endpoint && !(/^https?:\/\//.test(endpoint) && URL.canParse(endpoint)))
    return refuse("the OTLP endpoint must be a URL such as http://localhost:4318");

  const protocol = read("EXPORTER_OTLP_TRACES_PROTOCOL") ?? read("EXPORTER_OTLP_PROTOCOL") ?? "http/protobuf";
  if (protocol === "http/protobuf" || protocol === "http/json") return protocol;
  return refuse("OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json, which collectors take on port 4318");
}
