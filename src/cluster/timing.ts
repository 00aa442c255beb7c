// The times that agent and workers must agree on. Each is longer than the one before it, and that order is what keeps a
// fault of NATS from being taken for the death of a worker.

/** Workers tell the agent this often what they hold. */
export const BEAT_MS = 1000;
/** Whoever has heard nothing from its NATS node for this long moves to another, which takes under a second. */
export const NODE_SILENCE_MS = 2000;
/** A new agent listens this long for work that is still running, before it lets any start. */
export const SETTLE_MS = 4000;
/** A worker that has been silent this long, while the agent could have heard it, counts as dead. */
export const WORKER_SILENCE_MS = 6000;
