import { maskedHistory, showHistory, wholeHistory } from "../author/history.ts";
import type { Event } from "../observe/events.ts";
import { duration } from "../runtime/output.ts";
import type { Secrets } from "../transaction/secrets.ts";
import type { Feed } from "./feed.ts";

/** Tells the page what the agent goes through. */
export function narrate(feed: Feed, event: Event, secrets: Secrets): void {
  if (event.type === "link.up") feed.note("connected");
  else if (event.type === "link.down") feed.note(event.message.split(";")[0] ?? "");
  else if (
    event.type === "warning" ||
    event.type === "error" ||
    event.type === "contract.fault" ||
    event.type === "contract.restarted"
  )
    feed.note(event.message);
  else if (event.type === "transaction.retrying") {
    const { transactionId, attempt, message, retryInMs } = event;
    feed.note(
      `${transactionId.slice(0, 8)}: attempt ${attempt} failed, and the next is in ${duration(retryInMs)}: ${message}`,
    );
  } else if (event.type === "transaction.finished" && event.history) {
    const history = wholeHistory({
      ...event,
      history: maskedHistory(event.history, secrets),
      finishedAt: Date.now(),
      answer: event,
    });
    feed.noteDetail(event.transactionId, "history", history ? showHistory(history) : "");
  } else if (event.type === "transaction.repeated") {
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
