// The times that keep a fault of NATS from being taken for the death of a worker. Three rules hold between them.
//
// 1. A worker is heard within SETTLE_MS of a node being there for it. It leaves a silent node after NODE_SILENCE_MS and
//    a ping, and then dials the next at once. If it is dialling already, it begins afresh after DIAL_AGAIN_MS. A node
//    that does not answer costs DIAL_STAGGER_MS more.
// 2. A busy worker on a node that is cut off from the agent's tries two others within WORKER_SILENCE_MS, one every
//    BUSY_MOVE_ON_MS.
// 3. An agent on a node that is cut off finds that out within WORKER_SILENCE_MS of a worker's last beat. That takes up
//    to two beats, REQUEST_TIMEOUT_MS and LEADER_TIMEOUT_MS. From then on it counts nobody's silence.

/** Workers tell the agent this often what they hold, and the agent looks at the stream this often. */
export const BEAT_MS = 1000;
/** A new agent listens this long for work that is still running, before it lets any start. */
export const SETTLE_MS = 4000;
/** A worker that has been silent this long, while the agent could have heard it, counts as dead. */
export const WORKER_SILENCE_MS = 6000;

export const PING_MS = 400;
/** Whoever has heard nothing from its NATS node for this long moves to another. */
export const NODE_SILENCE_MS = 2000;
/** The time from the start of one dial to that of the next. */
export const DIAL_STAGGER_MS = 300;
/** A node is dialled again after this long, even if its last dial still hangs. */
export const DIAL_AGAIN_MS = 1500;
/** A worker that holds a job and hears no agent tries another node after this long, which is just under two beats. */
export const BUSY_MOVE_ON_MS = 1.8 * BEAT_MS;
export const REQUEST_TIMEOUT_MS = 2000;
/** How long the leader of JetStream has to answer, once the stream has failed to. */
export const LEADER_TIMEOUT_MS = 800;

// No rule depends on the rest, since no job is at stake while they pass.

/** A slow dial has this long. Other dials go on beside it. */
export const DIAL_TIMEOUT_MS = 5000;
/** An agent that cannot reach JetStream through its node tries another after this long. */
export const AGENT_MOVE_ON_MS = 5000;
/** A worker that holds no job and hears no agent tries another node this often. */
export const IDLE_MOVE_ON_MS = 10_000;
