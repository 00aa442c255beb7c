import { maskedWrite, showWrite } from "../author/writes.ts";
import type { ScratchState } from "../journal/scratch-state.ts";
import type { Event } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Secrets } from "../transaction/secrets.ts";
import { partsOf } from "../transaction/state.ts";
import type { Feed } from "./feed.ts";

const MOST_KEYS_SHOWN = 200;
const LONGEST_VALUE = 1000;
/** The page is told of the state at most this often. */
const REFRESH_MS = 50;

export interface StateViewOptions {
  readonly state: ScratchState;
  readonly feed: Feed;
  readonly clock: Clock;
  secrets(): Secrets;
}

/** Shows the scratch state on the page, and what each transaction writes to it. */
export class StateView {
  #isDue = false;

  constructor(private readonly options: StateViewOptions) {
    this.#publish();
  }

  listen = (event: Event): void => {
    if (event.type !== "transaction.finished" || !event.writes?.length) return;
    const { feed, secrets } = this.options;
    const lines = event.writes.slice(0, MOST_KEYS_SHOWN).map((write) => showWrite(maskedWrite(write, secrets())));
    const more = event.writes.length - lines.length;
    feed.noteDetail(event.transactionId, "writes", [...lines, ...(more > 0 ? [`and ${more} more`] : [])].join("\n"));
    this.refresh();
  };

  refresh(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    this.options.clock.after(REFRESH_MS, () => {
      this.#isDue = false;
      this.#publish();
    });
  }

  #publish(): void {
    const { state, feed } = this.options;
    const secrets = this.options.secrets();
    const entries: { key: string; value: string }[] = [];
    for (const { key, value } of state.list()) {
      const json = secrets.mask(partsOf(value).json);
      const shown = json.length > LONGEST_VALUE ? `${json.slice(0, LONGEST_VALUE)}…` : json;
      if (entries.push({ key: secrets.mask(key), value: shown }) === MOST_KEYS_SHOWN) break;
    }
    feed.publish({ kind: "state", entries, count: state.count });
  }
}
