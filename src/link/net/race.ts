import type { LinkCause } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import { LinkError } from "../error.ts";
import type { Route } from "./routes.ts";

/** How long a route is tried alone, before the next one is tried beside it. */
const HEAD_START_MS = 250;

/** The ways to fail, by how far the handshakes had come. The farthest says the most about the server. */
const STAGES: readonly LinkCause[] = ["connect", "proxy", "tls", "http2", "goaway"];

export interface RaceOptions<Opened> {
  readonly routes: readonly Route[];
  readonly clock: Clock;
  /** Ends every attempt, the winner's too. */
  readonly signal: AbortSignal;
  /** Resolves after every handshake. Whatever it has opened must close when its signal aborts. */
  open(route: Route, signal: AbortSignal): Promise<Opened>;
}

/** The first route to finish its handshakes wins, and until then none is cut off (gRPC's proposal A61). */
export function raceRoutes<Opened>({ routes, clock, signal, open }: RaceOptions<Opened>): Promise<Opened> {
  signal.throwIfAborted();
  const { promise, resolve, reject } = Promise.withResolvers<Opened>();
  const attempts: AbortController[] = [];
  const failures: { route: Route; error: LinkError }[] = [];
  let decided = false;
  let cancelHeadStart = () => {};

  const decide = (winner?: AbortController) => {
    decided = true;
    cancelHeadStart();
    for (const attempt of attempts) if (attempt !== winner) attempt.abort();
  };
  const startNext = () => {
    cancelHeadStart();
    const route = routes[attempts.length];
    if (!route) return;
    const attempt = new AbortController();
    if (attempts.push(attempt) < routes.length) cancelHeadStart = clock.after(HEAD_START_MS, startNext);
    open(route, attempt.signal).then(
      (opened) => {
        if (decided) return;
        decide(attempt);
        resolve(opened);
      },
      (error) => {
        attempt.abort();
        if (decided) return;
        if (failures.push({ route, error: LinkError.from(error) }) < routes.length) startNext();
        else reject(summarise(failures));
      },
    );
  };
  signal.addEventListener("abort", () => {
    decide();
    reject(signal.reason);
  });
  startNext();
  return promise;
}

function summarise(failures: readonly { route: Route; error: LinkError }[]): LinkError {
  const { route, error } = failures.reduce((best, next) =>
    STAGES.indexOf(next.error.kind) > STAGES.indexOf(best.error.kind) ? next : best,
  );
  if (failures.length === 1) return error;
  return new LinkError(error.kind, `${error.message} (at ${route.id}; all ${failures.length} addresses failed)`);
}
