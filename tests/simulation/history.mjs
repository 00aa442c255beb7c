/** What the rules know of one transaction. */
export class History {
  /** Why it may start now. Each reason is good for one start. */
  mayStartBecause = "it is new";
  /** Started, and neither lost, failed with a retry to come, nor recorded since. */
  open = false;
  /** It was running when its stream was renewed, and has not been delivered since. */
  handedOver = false;
  records = [];
  /** Its record is a success, touched state, or is of a cancellation. */
  isFinal = false;
  /** Its latest attempt, and the order_by under which that ran. */
  execution;
  orderBy;
  /** The errors that the engine would be right to record for it. */
  fairErrors = new Set();
  /** What the journal has of its attempts since its last record. */
  durable;

  constructor(transaction) {
    this.transaction = transaction;
    this.forgetAttempts({ durably: true });
  }

  /** After a record, nothing is left. After a restart, what the journal has is. */
  forgetAttempts({ durably }) {
    if (durably) this.durable = { attempts: 0, failures: 0, touchedState: false };
    const inMemory = { workersLost: 0, mustRunAlone: false, firstOrder: undefined, restsUntil: 0, cancel: undefined };
    Object.assign(this, inMemory, this.durable);
    this.fairErrors.clear();
  }
}
