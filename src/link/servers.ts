import type { Server } from "../config/prime.ts";
import type { Settings } from "../config/settings.ts";
import type { Clock } from "../runtime/clock.ts";

export type BackoffSettings = Pick<Settings, "reconnect_delay_seconds" | "max_backoff_seconds">;

interface Health {
  /** The exponent of its backoff. */
  attempts: number;
  restsUntil: number;
}

/** Which server to dial, and when. Each has a backoff of its own. */
export class ServerChoice {
  readonly #health = new Map<Server, Health>();

  constructor(
    private readonly servers: readonly Server[],
    private readonly settings: BackoffSettings,
    private readonly clock: Clock,
    private readonly random: () => number,
  ) {
    for (const server of servers) this.#health.set(server, { attempts: 0, restsUntil: Number.NEGATIVE_INFINITY });
  }

  /** Of those that are not resting: by priority, then health, then weight. If all rest, the first to wake. */
  next(among = this.servers): { server: Server; waitMs: number } {
    const now = this.clock.now();
    const waitOf = (server: Server) => Math.max(0, this.#of(server).restsUntil - now);
    let best = among;
    for (const rank of [waitOf, (server: Server) => server.priority, (server: Server) => this.#of(server).attempts]) {
      const least = Math.min(...best.map(rank));
      best = best.filter((server) => rank(server) === least);
    }
    let draw = best.length > 1 ? this.random() * best.reduce((sum, { weight }) => sum + weight, 0) : 0;
    const server = best.find(({ weight }) => {
      draw -= weight;
      return draw < 0;
    }) as Server;
    return { server, waitMs: waitOf(server) };
  }

  preferredTo(current: Server): Server[] {
    return this.servers.filter(({ priority }) => priority < current.priority);
  }

  /** Rests it for min(max, base × 2^attempts) + random(0, base). */
  rest(server: Server, { raise }: { raise: boolean }): void {
    const { reconnect_delay_seconds: base, max_backoff_seconds: max } = this.settings;
    const health = this.#of(server);
    health.restsUntil = this.clock.now() + (Math.min(max, base * 2 ** health.attempts) + this.random() * base) * 1000;
    if (raise) health.attempts++;
  }

  reset(server: Server): void {
    this.#of(server).attempts = 0;
  }

  #of(server: Server): Health {
    return this.#health.get(server) as Health;
  }
}
