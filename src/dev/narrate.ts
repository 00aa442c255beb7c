import type { Event } from "../observe/events.ts";
import type { Feed } from "./feed.ts";

/** Tells the page what the agent goes through. */
export function narrate(feed: Feed, event: Event): void {
  if (event.type === "link.up") feed.note("connected");
  else if (event.type === "link.down") feed.note(event.message.split(";")[0] ?? "");
  else if (
    event.type === "warning" ||
    event.type === "error" ||
    event.type === "contract.fault" ||
    event.type === "contract.restarted"
  )
    feed.note(event.message);
  else if (event.type === "transaction.repeated") {
    feed.note(
      `${event.transactionId.slice(0, 8)} came again, and was not run again: ${event.answeredBy === "journal" ? "its result was kept" : "it is still running"}`,
    );
  } else if (event.type === "reload.failed")
    feed.publish({ kind: "contract", fault: `The last good version goes on. ${event.message}` });
  else if (event.type === "contract.unavailable") feed.publish({ kind: "contract", fault: event.message });
  else if (event.type === "reload.done" || event.type === "contract.available") {
    feed.publish({ kind: "contract", fault: "" });
    if (event.type === "reload.done") feed.note("reloaded");
  }
}
