import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { Code } from "@connectrpc/connect";
import { validateResponse, validateTrailer } from "@connectrpc/connect/protocol-grpc";
import { LinkError } from "../error.ts";

/** Calls `end` with whatever ends the server's side of a call. A clean end counts too. */
export function watchStatus(stream: ClientHttp2Stream, end: (reason: unknown) => void): void {
  const check = (fields: IncomingHttpHeaders, isTrailer: boolean) => {
    try {
      // A gRPC status counts for more than the HTTP status and content type beside it, which a proxy may have set.
      if (isTrailer || fields["grpc-status"] !== undefined) {
        validateTrailer(statusOf(fields), new Headers());
        throw new LinkError("closed", "the server closed the stream");
      }
      const type = String(fields["content-type"] ?? "").replace(/[^ -~]/g, "?");
      validateResponse(Number(fields[":status"]), new Headers(type ? { "content-type": type } : {}));
      if (!type.startsWith("application/grpc")) {
        throw new LinkError(
          "status",
          "the server answered, but not in gRPC; check that the address is Prime's gRPC port",
        );
      }
    } catch (error) {
      end(error);
    }
  };
  stream.on("response", (headers) => check(headers, false));
  stream.on("trailers", (trailers) => check(trailers, true));
  // A lost connection takes its streams with it and knows the better reason, so it gets two turns' head start.
  const onBroken = () =>
    setImmediate(setImmediate, () =>
      end(new LinkError("lost", `the stream was reset (HTTP/2 code ${stream.rstCode ?? 0})`)),
    );
  stream.on("error", onBroken).on("close", onBroken).on("aborted", onBroken).on("end", onBroken);
}

/**
 * The status alone, in a form that Connect can read. It loses the whole status to a message or to details that it cannot
 * decode, and the message to a code that it does not know; grpc/doc/PROTOCOL-HTTP2.md forbids throwing a message away.
 */
function statusOf(fields: IncomingHttpHeaders): Headers {
  if (fields["grpc-status"] === undefined) return new Headers();
  const code = String(fields["grpc-status"]);
  const isKnown = /^\d+$/.test(code) && Number(code) <= Code.Unauthenticated;
  const message = decodeMessage(String(fields["grpc-message"] ?? ""));
  return new Headers({
    "grpc-status": String(isKnown ? Number(code) : Code.Unknown),
    "grpc-message": encodeURIComponent(isKnown ? message : `status ${code}: ${message}`),
  });
}

/** A "%" that starts no escape stays as it is, and bytes that are not UTF-8 become U+FFFD. */
function decodeMessage(text: string): string {
  // Headers reach us as Latin-1, also those that a careless server wrote as UTF-8.
  const bytes = text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1").toString("utf8");
}
