/** Time as the agent sees it. Passed in, so that months of outage are a test of milliseconds. */
export interface Clock {
  /** Milliseconds on a scale that never jumps. */
  now(): number;
  /** Milliseconds since 1970. */
  date(): number;
  /** Calls back once the event loop has delivered the input that is waiting. */
  nextTurn(callback: () => void): void;
  /** Calls back once after the delay, unless the returned function is called first. */
  after(delayMs: number, callback: () => void): () => void;
}

/** `setTimeout` fires at once when given more than this. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.now(),
  date: () => Date.now(),
  nextTurn: (callback) => void setImmediate(callback),
  after(delayMs, callback) {
    let timer: ReturnType<typeof setTimeout>;
    const wait = (leftMs: number) => {
      timer =
        leftMs > LONGEST_TIMEOUT_MS
          ? setTimeout(wait, LONGEST_TIMEOUT_MS, leftMs - LONGEST_TIMEOUT_MS)
          : setTimeout(callback, Math.max(0, leftMs));
    };
    wait(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Resolves after the delay, or as soon as the signal aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = clock.after(delayMs, wake);
    signal?.addEventListener("abort", wake);
  });
}

/** Whether the promise resolved before the delay was over. */
export async function within(clock: Clock, delayMs: number, promise: Promise<unknown>): Promise<boolean> {
  const late = Promise.withResolvers<boolean>();
  const cancel = clock.after(delayMs, () => late.resolve(false));
  try {
    return await Promise.race([promise.then(() => true), late.promise]);
  } finally {
    cancel();
  }
}

/** Calls back again and again until the returned function is called. */
export function every(clock: Clock, intervalMs: number, callback: () => void): () => void {
  const tick = () => {
    cancel = clock.after(intervalMs, tick);
    callback();
  };
  let cancel = clock.after(intervalMs, tick);
  return () => cancel();
}

/** A deadline that is cheap to push back: `restart` only notes the time. A duration of 0 never expires. */
export class Deadline {
  #dueAt = 0;
  #cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly durationMs: number,
    private readonly onExpiry: () => void,
  ) {}

  restart(): void {
    if (this.durationMs === 0) return;
    this.#dueAt = this.clock.now() + this.durationMs;
    this.#cancel ??= this.clock.after(this.durationMs, this.#check);
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #check = (): void => {
    const leftMs = this.#dueAt - this.clock.now();
    this.#cancel = leftMs > 0 ? this.clock.after(leftMs, this.#check) : undefined;
    if (leftMs <= 0) this.onExpiry();
  };
}
