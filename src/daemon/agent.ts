import type { PrimeConfig } from "../config/prime.ts";
import { changedKeys } from "../config/settings.ts";
import { Engine } from "../engine/engine.ts";
import type { Tracer } from "../engine/tracer.ts";
import type { Journal, Runner } from "../engine/types.ts";
import { Link } from "../link/link.ts";
import type { Binding } from "../link/schema/binding.ts";
import { applyConfig, type Wiring } from "./wiring.ts";

export interface AgentParts {
  readonly config: PrimeConfig;
  readonly runner: Runner;
  readonly schema: Binding | undefined;
}

/** An engine and its link: the agent proper, as `run` and `dev` share it. */
export class Agent {
  readonly #failure = Promise.withResolvers<never>();
  readonly failed = this.#failure.promise;
  readonly engine: Engine;
  readonly #pings = { leastIntervalMs: 0 };
  #parts: AgentParts;
  #link: { link: Link; done: Promise<void> };
  #keyInUse = "";
  #stopping = false;

  constructor(
    private readonly wiring: Wiring,
    journal: Journal,
    parts: AgentParts,
    tracer?: Tracer,
  ) {
    this.#parts = parts;
    const { runner, config } = parts;
    this.engine = new Engine({
      ...wiring,
      settings: config.settings,
      runner,
      journal,
      tracer,
      random: Math.random,
      onFatal: this.#failure.reject,
    });
    this.#link = this.#connect();
  }

  /** Changes over without losing work. The stream is renewed only if something about it has changed. */
  async replace(parts: AgentParts): Promise<void> {
    const renew = parts.config.prime.apiKey !== this.#keyInUse || needsNewStream(this.#parts, parts);
    this.#parts = parts;
    applyConfig(this.wiring, parts.config);
    this.engine.replace(parts.runner, parts.config.settings);
    if (!renew) return;
    this.#link.link.handOver();
    await this.#link.done;
    if (!this.#stopping) this.#link = this.#connect();
  }

  finish(): Promise<unknown> {
    this.#stopping = true;
    const stopped = this.engine.stop();
    this.#link.link.leave();
    return Promise.all([this.#link.done, stopped]);
  }

  async close(): Promise<void> {
    this.#stopping = true;
    this.#link.link.cut();
    await this.engine.close();
  }

  #connect() {
    const { config, schema } = this.#parts;
    this.#keyInUse = config.prime.apiKey;
    const link = new Link({
      ...this.wiring,
      prime: config.prime,
      settings: config.settings,
      schema,
      env: process.env,
      pings: this.#pings,
      random: Math.random,
      openIntake: () => this.engine.open(),
      onApiKey: (apiKey) => this.#takeUpKey(apiKey),
    });
    return { link, done: link.run().catch(this.#failure.reject) };
  }

  /** The link has read a new key by itself. A reload that finds the same one has no reason to renew the stream. */
  #takeUpKey(apiKey: string): void {
    this.wiring.secrets.learnApiKey(apiKey);
    this.#keyInUse = apiKey;
  }
}

function needsNewStream(old: AgentParts, next: AgentParts): boolean {
  const peer = ({ config, schema }: AgentParts) => JSON.stringify([{ ...config.prime, apiKey: undefined }, schema]);
  return (
    peer(old) !== peer(next) || changedKeys(old.config.settings, next.config.settings, "renew the stream").length > 0
  );
}
