import type { Answer } from "../transaction/types.ts";
import type { Job } from "./job.ts";
import type { Outbox } from "./outbox.ts";

/** What one stream has delivered, and is due an answer to. Each job's `deliveries` counts for the present stream only. */
export class Deliveries {
  /** The deliveries whose answers are not in the outbox yet. */
  unanswered = 0;
  /** Of the jobs that it has delivered. */
  newestArrival = -1;

  /** A stream that is `finishing` takes nothing more. */
  constructor(
    readonly outbox: Outbox,
    public finishing: boolean,
  ) {}

  add(job: Job): void {
    job.deliveries++;
    this.unanswered++;
    this.newestArrival = Math.max(this.newestArrival, job.arrival);
  }

  /** Gives each of the job's deliveries the answer or, if there is none, leaves them to a later stream. */
  settle(job: Job, answer?: Answer): void {
    for (let left = job.deliveries; answer && left > 0; left--) this.outbox.push(answer);
    this.unanswered -= job.deliveries;
    job.deliveries = 0;
  }
}
