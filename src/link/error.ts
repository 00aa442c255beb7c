import { Code, ConnectError } from "@connectrpc/connect";
import type { LinkCause } from "../observe/events.ts";
import { reasonOf } from "../runtime/errors.ts";

/** Why a connection or a stream ended, in words for an operator. */
export class LinkError extends Error {
  constructor(
    readonly kind: LinkCause,
    message: string,
  ) {
    super(message);
  }

  static from(error: unknown): LinkError {
    if (error instanceof LinkError) return error;
    if (error instanceof ConnectError) return fromStatus(error);
    return new LinkError("lost", `the connection was lost: ${reasonOf(error)}`);
  }
}

/** Proxies turn their own errors into any of these codes, so none of them is a reason to stop trying. */
function fromStatus({ code, rawMessage }: ConnectError): LinkError {
  const name = (Code[code] ?? "Unknown").replace(/(?<=.)[A-Z]/g, "_$&").toUpperCase();
  const said = `${name}: ${JSON.stringify(rawMessage.slice(0, 500))}`;
  switch (code) {
    case Code.Unauthenticated:
    case Code.PermissionDenied:
      return new LinkError("refused", `the server refused us (${said}); check api_key, chain_id and smart_contract_id`);
    case Code.Unimplemented:
      return new LinkError(
        "unimplemented",
        `the server does not know this service (${said}); supply its schema as proto/remote_sc.proto beside the config ` +
          "or with proto_path, and check that the address is Prime's gRPC port",
      );
    case Code.ResourceExhausted:
      return new LinkError("exhausted", `the server is at a limit (${said})`);
    default:
      return new LinkError("status", `the server ended the stream (${said})`);
  }
}
