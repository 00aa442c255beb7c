import type { Clock } from "./clock.ts";

const TICK_MS = 100;
/** Of a longer gap between two looks at the clock, only this much counts. */
const LONGEST_GAP_MS = 150;

/**
 * A clock that stands still while this process does: under SIGSTOP, in a suspended machine, or in a stalled fsync. What
 * others finished meanwhile has not been read yet, and a child with a full pipe could not go on, so a deadline for others
 * must not count that time. It notices a pause by ticking, which it does only while it has timers.
 */
export function awakeClock(base: Clock): Clock {
  let lastLook = base.now();
  let pausedMs = 0;
  let timers = 0;
  let cancelTick: (() => void) | undefined;

  const now = () => {
    const time = base.now();
    if (timers > 0) pausedMs += Math.max(0, time - lastLook - LONGEST_GAP_MS);
    lastLook = time;
    return time - pausedMs;
  };
  const tick = () => {
    now();
    cancelTick = base.after(TICK_MS, tick);
  };

  const after = (delayMs: number, callback: () => void) => {
    const dueAt = now() + delayMs;
    if (timers++ === 0) tick();
    let isPending = true;
    const cancel = () => {
      if (!isPending) return;
      isPending = false;
      cancelWait();
      if (--timers === 0) cancelTick?.();
    };
    const check = () => {
      const leftMs = dueAt - now();
      if (leftMs > 0) cancelWait = base.after(leftMs, check);
      else {
        // Input that is already waiting goes first, and may cancel this.
        base.nextTurn(() => {
          if (!isPending) return;
          cancel();
          callback();
        });
      }
    };
    let cancelWait = base.after(delayMs, check);
    return cancel;
  };

  return { now, after, date: base.date, nextTurn: base.nextTurn };
}
