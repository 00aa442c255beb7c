import {
  type NatsConnection,
  NatsConnectionImpl,
  type NodeConnectionOptions,
  setTransportFactory,
} from "@nats-io/transport-node";
import { NodeTransport, nodeResolveHost } from "@nats-io/transport-node/lib/node_transport.js";

/**
 * nats.js 3.4.0 leaves the socket open when a dial times out before the server has spoken. Against a proxy that accepts
 * and stays mute, we would run out of descriptors.
 */
class ClosingTransport extends NodeTransport {
  override async close(error?: Error): Promise<void> {
    await super.close(error);
    // With `done` set, a socket that has yet to connect is destroyed when it does.
    this.done = true;
    this.socket?.destroy();
  }
}

/** Does what the package's own `connect` does, with our transport. */
export function connect(options: NodeConnectionOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new ClosingTransport(), dnsResolveFn: nodeResolveHost });
  return NatsConnectionImpl.connect(options);
}
