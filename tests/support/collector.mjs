// A loopback receiver of OTLP over HTTP, which decodes both of its encodings.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import protobuf from "protobufjs";
import { listen, until } from "./wait.mjs";

/** The fields of OTLP's schema that the tests read. */
const REQUEST = protobuf
  .parse(`syntax = "proto3";
    message Request { repeated ResourceSpans resource_spans = 1; }
    message ResourceSpans { Resource resource = 1; repeated ScopeSpans scope_spans = 2; }
    message Resource { repeated Pair attributes = 1; }
    message ScopeSpans { repeated Span spans = 2; }
    message Span {
      bytes trace_id = 1; bytes span_id = 2; bytes parent_span_id = 4; string name = 5; int32 kind = 6;
      fixed64 start_time_unix_nano = 7; fixed64 end_time_unix_nano = 8; repeated Pair attributes = 9; Status status = 15;
    }
    message Status { int32 code = 3; }
    message Pair { string key = 1; Value value = 2; }
    message Value { oneof value { string string_value = 1; bool bool_value = 2; int64 int_value = 3; } }`)
  .root.lookupType("Request");

const hex = (id = "") => (typeof id === "string" ? id : Buffer.from(id).toString("hex"));
const plain = (pairs = []) => Object.fromEntries(pairs.map(({ key, value }) => [key, Object.values(value)[0]]));

function spansIn(body, isJson) {
  const request = isJson ? JSON.parse(body) : REQUEST.toObject(REQUEST.decode(body), { longs: Number });
  return request.resourceSpans.flatMap(({ resource, scopeSpans }) =>
    scopeSpans
      .flatMap(({ spans }) => spans)
      .map((span) => ({
        name: span.name,
        kind: span.kind,
        traceId: hex(span.traceId),
        id: hex(span.spanId),
        parentId: hex(span.parentSpanId),
        hasFailed: span.status?.code === 2,
        attributes: plain(span.attributes),
        resource: plain(resource.attributes),
      })),
  );
}

/** With `isMute`, it takes requests and never answers them. */
export async function startCollector(t, { isMute = false } = {}) {
  const [spans, requests] = [[], []];
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body || isMute) return;
    const type = request.headers["content-type"];
    requests.push({ url: request.url, headers: request.headers, body });
    spans.push(...spansIn(body, type === "application/json"));
    response.writeHead(200, { "content-type": type }).end(type === "application/json" ? "{}" : "");
  });
  t.after(() => server.close().closeAllConnections());
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await listen(server)}`,
    OTEL_BSP_SCHEDULE_DELAY: "50",
  };
  const childrenOf = ({ id }) => spans.filter(({ parentId }) => parentId === id);
  /** The names below a span, in the order in which they ended. A failed one has a "!". */
  const outline = (span) =>
    childrenOf(span)
      .map(
        (child) => `${child.name}${child.hasFailed ? "!" : ""}${childrenOf(child).length ? `(${outline(child)})` : ""}`,
      )
      .join(", ");
  const rootOf = (id) => until(() => spans.find(({ attributes }) => attributes["messaging.message.id"] === id));
  return { env, spans, requests, childrenOf, outline, rootOf };
}
