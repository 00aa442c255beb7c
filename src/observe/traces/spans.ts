// The spans of one transaction. Their names and attributes follow OpenTelemetry's conventions for a message's consumer.
import {
  type Attributes,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import type { AttemptTrace, FailureKind, JobTrace } from "../../engine/tracer.ts";
import type { TraceIds } from "../trace-ids.ts";
import type { SpanIds } from "./span-ids.ts";

export interface SpanSource {
  readonly tracer: Tracer;
  readonly spanIds: SpanIds;
  readonly traceIds: TraceIds;
  readonly chainId: string;
  readonly contractId: string;
  mask(text: string): string;
  onEnd(spans: TransactionSpans): void;
}

export class TransactionSpans implements JobTrace {
  readonly #root: Span;
  readonly #forgetTraceId: () => void;
  /** A wait or the commit. */
  #phase: Span | undefined;
  #attempt: AttemptSpans | undefined;
  #hasOutcome = false;

  constructor(
    transactionId: string,
    private readonly source: SpanSource,
  ) {
    const attributes = {
      "messaging.system": "dragonchain_prime",
      "messaging.operation.name": "process",
      "messaging.operation.type": "process",
      "messaging.destination.name": source.contractId,
      "messaging.message.id": source.mask(transactionId),
      "prime_agent.chain_id": source.chainId,
    };
    this.#root = source.tracer.startSpan(`process ${source.contractId}`, { kind: SpanKind.CONSUMER, attributes });
    this.#forgetTraceId = source.traceIds.note(transactionId, traceparentOf(this.#root));
    this.onWait("turn");
  }

  attempt(number: number): AttemptTrace {
    this.#attempt = new AttemptSpans(number, this.#root, this.source, () => this.#enter(undefined));
    return this.#attempt;
  }

  onWait(reason: "retry" | "turn"): void {
    this.#enter("wait", { "prime_agent.waits_for": reason });
  }

  onOutcome(failure: FailureKind | undefined): void {
    this.#hasOutcome = true;
    if (failure) fail(this.#root, failure);
    this.#enter("commit");
  }

  onDurable(): void {
    this.#enter(undefined);
  }

  end(): void {
    this.#attempt?.end("again", undefined);
    this.#enter(undefined);
    if (!this.#hasOutcome) this.#root.setAttribute("prime_agent.left_unanswered", true);
    this.#root.end();
    this.#forgetTraceId();
    this.source.onEnd(this);
  }

  #enter(phase: "wait" | "commit" | undefined, attributes: Attributes = {}): void {
    this.#phase?.end();
    this.#phase = phase && childOf(this.#root, phase, attributes, this.source);
  }
}

class AttemptSpans implements AttemptTrace {
  readonly traceparent: string;
  readonly #spanId: string;
  /** Set while the attempt runs. */
  #span: Span | undefined;
  #stateWait: Span | undefined;
  readonly #steps = new Map<string, Span>();

  constructor(
    private readonly number: number,
    private readonly root: Span,
    private readonly source: SpanSource,
    private readonly endWait: () => void,
  ) {
    this.#spanId = source.spanIds.generateSpanId();
    this.traceparent = traceparentOf(root, this.#spanId);
  }

  onStart(): void {
    this.endWait();
    const start = () => childOf(this.root, "attempt", { "prime_agent.attempt": this.number }, this.source);
    this.#span = this.source.spanIds.using(this.#spanId, start);
  }

  onStateWait(): void {
    this.#stateWait = this.#span && childOf(this.#span, "wait", { "prime_agent.waits_for": "state" }, this.source);
  }

  onStateWaitOver(): void {
    this.#stateWait?.end();
    this.#stateWait = undefined;
  }

  onStepBegin(name: string): void {
    const span = this.#steps.get(name) ?? this.#startStep(name, false);
    if (span) this.#steps.set(name, span);
  }

  onStepEnd(name: string, how: "stored" | "failed"): void {
    const span = this.#steps.get(name) ?? (how === "stored" ? this.#startStep(name, true) : undefined);
    this.#steps.delete(name);
    if (span && how === "failed") fail(span, "failed");
    span?.end();
  }

  end(how: "answer" | "failure" | "again", contractVersion: string | undefined): void {
    const span = this.#span;
    if (!span) return;
    this.onStateWaitOver();
    for (const name of this.#steps.keys()) this.onStepEnd(name, "failed");
    if (contractVersion) span.setAttribute("prime_agent.contract_version", contractVersion);
    if (how !== "answer") fail(span, how === "failure" ? "failed" : "interrupted");
    span.end();
    this.#span = undefined;
  }

  /** In a name such as `pay/${id}`, what follows the slash is the transaction's data, and is not exported. */
  #startStep(name: string, isReplayed: boolean): Span | undefined {
    const kind = this.source.mask(name).split("/")[0];
    return this.#span && childOf(this.#span, `step ${kind}`, { "prime_agent.step.replayed": isReplayed }, this.source);
  }
}

function childOf(parent: Span, name: string, attributes: Attributes, { tracer }: SpanSource): Span {
  return tracer.startSpan(name, { attributes }, trace.setSpan(ROOT_CONTEXT, parent));
}

/** An error's text may hold anything, so only its kind is exported. */
function fail(span: Span, kind: string): void {
  span.setAttribute("error.type", kind).setStatus({ code: SpanStatusCode.ERROR });
}

function traceparentOf(span: Span, spanId = span.spanContext().spanId): string {
  const { traceId, traceFlags } = span.spanContext();
  return `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`;
}
