import type { Emit, Event } from "./events.ts";

export interface Bus {
  readonly emit: Emit;
  listen(listener: Emit): void;
}

/** Hands each event to every listener, with secrets masked in its message. */
export function createBus(mask: (text: string) => string): Bus {
  const listeners: Emit[] = [];
  return {
    listen: (listener) => void listeners.push(listener),
    emit(event) {
      const safe: Event = "message" in event ? { ...event, message: mask(event.message) } : event;
      for (const listener of listeners) listener(safe);
    },
  };
}
