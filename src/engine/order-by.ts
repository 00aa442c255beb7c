import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import { orderKeys } from "../transaction/order-key.ts";
import type { Transaction } from "../transaction/types.ts";

const pathsOf = (setting: Settings["order_by"]): readonly string[] => [setting ?? []].flat();

/** The order_by that is in force. A new one has to wait until nothing runs, since it changes what a job may touch. */
export class OrderBy {
  #paths: readonly string[];
  #next: readonly string[] | undefined;
  #hasWarned = false;

  constructor(
    setting: Settings["order_by"],
    private readonly emit: Emit,
  ) {
    this.#paths = pathsOf(setting);
  }

  get isChanging(): boolean {
    return this.#next !== undefined;
  }

  askFor(setting: Settings["order_by"]): void {
    const paths = pathsOf(setting);
    this.#next = paths.join("\n") === this.#paths.join("\n") ? undefined : paths;
  }

  change(): void {
    [this.#paths, this.#next, this.#hasWarned] = [this.#next ?? this.#paths, undefined, false];
    this.emit({ type: "order.changed", message: `order_by is now ${this.#paths.join(", ") || "off"}` });
  }

  keysOf({ transactionId, transactionJson }: Transaction): readonly string[] {
    const paths = this.#paths;
    if (paths.length === 0) return paths;
    const keys = orderKeys(transactionJson, paths);
    if (keys.length === 0 && !this.#hasWarned) {
      this.#hasWarned = true;
      const message = `order_by: no value at ${paths.join(" or ")}; such transactions start in no particular order, and may touch any key of the state (said once)`;
      this.emit({ type: "warning", transactionId, message });
    }
    return keys;
  }
}
