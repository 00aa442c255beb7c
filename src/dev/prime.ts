import { createServer } from "node:http2";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import type { Binding } from "../link/schema/binding.ts";
import type { Clock } from "../runtime/clock.ts";
import { listen } from "../runtime/listen.ts";
import type { Answer } from "../transaction/types.ts";
import type { PrimeQueue } from "./queue.ts";
import { Relay } from "./relay.ts";
import { serviceFor } from "./service.ts";

const RESTART_MS = 3000;

export type LinkState = "waiting" | "connected" | "silent" | "restarting";
export type Fault = "cut" | "drop" | "restart";

export interface LocalPrimeOptions {
  readonly queue: PrimeQueue;
  readonly binding: Binding;
  /** Where one is undefined, any value will do, but there must be one. */
  readonly expects: Readonly<Record<"chain ID" | "smart contract ID" | "API key", string | undefined>>;
  readonly maxAnswerBytes: number;
  readonly clock: Clock;
  onState(state: LinkState): void;
}

const HEADERS = {
  "chain ID": "x-chain-id",
  "smart contract ID": "x-smart-contract-id",
  "API key": "x-api-key",
} as const;

/** A stand-in for Prime, on loopback. A newer stream takes the place of an older one. */
export class LocalPrime {
  readonly #relay = new Relay();
  #live: AbortController | undefined;

  constructor(private readonly options: LocalPrimeOptions) {}

  /** Gives the port. */
  async listen(port: number): Promise<number> {
    const { binding, maxAnswerBytes } = this.options;
    const handler = connectNodeAdapter({
      routes: (router) =>
        router.service(serviceFor(binding), { run: (answers, context) => this.#run(answers, context) }),
      connect: false,
      grpcWeb: false,
      readMaxBytes: maxAnswerBytes,
    });
    const server = createServer({ maxSessionMemory: 256 }, handler).on("sessionError", () => {});
    return this.#relay.listen(port, await listen(server, { host: "127.0.0.1", port: 0 }, "try again"));
  }

  injectFault(fault: Fault): void {
    if (this.#relay.refusing) return;
    if (fault === "drop") {
      this.#relay.silence();
      if (this.#live) this.options.onState("silent");
      return;
    }
    this.#relay.cut();
    this.#end(this.#live);
    if (fault === "cut") return;
    this.#relay.refusing = true;
    this.options.onState("restarting");
    this.options.clock.after(RESTART_MS, () => {
      this.#relay.refusing = false;
      this.options.onState("waiting");
    });
  }

  async *#run(answers: AsyncIterable<Answer>, { requestHeader, signal }: HandlerContext) {
    const { queue, expects, onState } = this.options;
    for (const [name, header] of Object.entries(HEADERS)) {
      const value = requestHeader.get(header);
      if (!value) throw new ConnectError(`missing ${name}`, Code.Unauthenticated);
      if (value !== (expects[name as keyof typeof HEADERS] ?? value))
        throw new ConnectError(`invalid ${name}`, Code.Unauthenticated);
    }
    const stream = new AbortController();
    this.#live?.abort();
    this.#live = stream;
    onState("connected");
    signal.addEventListener("abort", () => this.#end(stream));

    let failure: unknown;
    const read = async () => {
      for await (const answer of answers) if (this.#live === stream) queue.answer(answer);
    };
    read()
      .catch((error) => {
        failure = error;
      })
      .finally(() => this.#end(stream));
    yield* queue.deliver(stream.signal);
    if (failure) throw failure;
  }

  #end(stream: AbortController | undefined): void {
    stream?.abort();
    if (!stream || this.#live !== stream) return;
    this.#live = undefined;
    this.options.onState("waiting");
  }
}
