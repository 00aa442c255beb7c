// Sets up OpenTelemetry's SDK, which reads its own variables: endpoint, headers, sampler, queue sizes and resource.
import { DiagLogLevel, diag } from "@opentelemetry/api";
import { getNumberFromEnv, setGlobalErrorHandler } from "@opentelemetry/core";
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from "@opentelemetry/resources";
import { BasicTracerProvider, BatchSpanProcessor } from "@opentelemetry/sdk-trace-base";
import type { JobTrace, Tracer } from "../../engine/tracer.ts";
import { type Clock, within } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { VERSION } from "../../runtime/version.ts";
import type { Emit } from "../events.ts";
import type { TraceIds } from "../trace-ids.ts";
import type { TraceProtocol } from "./choice.ts";
import { SpanIds } from "./span-ids.ts";
import { type SpanSource, TransactionSpans } from "./spans.ts";

/** How long a stop waits for the collector. */
const FLUSH_MS = 3000;
/** Larger than the SDK's defaults, which a burst of a thousand transactions overruns. */
const [MOST_QUEUED_SPANS, SPANS_IN_A_REQUEST] = [16_384, 2048];

export interface TraceExportOptions {
  readonly protocol: TraceProtocol;
  readonly chainId: string;
  readonly contractId: string;
  readonly traceIds: TraceIds;
  readonly clock: Clock;
  readonly emit: Emit;
  mask(text: string): string;
}

export class TraceExport implements Tracer {
  readonly #open = new Set<TransactionSpans>();
  readonly #source: SpanSource;

  private constructor(
    private readonly provider: BasicTracerProvider,
    spanIds: SpanIds,
    private readonly options: TraceExportOptions,
  ) {
    const tracer = provider.getTracer("prime-agent", VERSION);
    this.#source = { ...options, tracer, spanIds, onEnd: (spans) => this.#open.delete(spans) };
  }

  static async start(options: TraceExportOptions): Promise<TraceExport> {
    const report = (fault: unknown) => options.emit({ type: "trace.fault", message: `traces: ${describe(fault)}` });
    const ignore = () => {};
    diag.setLogger({ error: report, warn: report, info: ignore, debug: ignore, verbose: ignore }, DiagLogLevel.WARN);
    setGlobalErrorHandler((error) => report(`the collector has not taken some spans: ${describe(error)}`));

    const { OTLPTraceExporter } =
      options.protocol === "http/json"
        ? await import("@opentelemetry/exporter-trace-otlp-http")
        : await import("@opentelemetry/exporter-trace-otlp-proto");
    const spanIds = new SpanIds();
    const provider = new BasicTracerProvider({
      resource: defaultResource()
        .merge(resourceFromAttributes({ "service.name": "prime-agent", "service.version": VERSION }))
        .merge(detectResources({ detectors: [envDetector] })),
      idGenerator: spanIds,
      spanProcessors: [
        new BatchSpanProcessor(new OTLPTraceExporter(), {
          maxQueueSize: getNumberFromEnv("OTEL_BSP_MAX_QUEUE_SIZE") ?? MOST_QUEUED_SPANS,
          maxExportBatchSize: getNumberFromEnv("OTEL_BSP_MAX_EXPORT_BATCH_SIZE") ?? SPANS_IN_A_REQUEST,
        }),
      ],
    });
    return new TraceExport(provider, spanIds, options);
  }

  begin(transactionId: string): JobTrace {
    const spans = new TransactionSpans(transactionId, this.#source);
    this.#open.add(spans);
    return spans;
  }

  /** Ends the spans that are open, and sends all that wait. */
  async close(): Promise<void> {
    const { clock, emit } = this.options;
    for (const spans of this.#open) spans.end();
    const warn = (why: string) => emit({ type: "warning", message: `traces: the last spans are lost: ${why}` });
    const flushed = this.provider.shutdown().catch((error) => warn(describe(error)));
    if (!(await within(clock, FLUSH_MS, flushed))) warn(`the collector did not take them in ${FLUSH_MS / 1000} s`);
  }
}

/** A refused connection to a name with several addresses has a code, and no message. */
function describe(fault: unknown): string {
  const { code } = Object(fault) as { code?: string | number };
  const reason = fault instanceof Error ? fault.message : reasonOf(fault);
  return code === undefined || reason.includes(String(code)) ? reason : `${code} ${reason}`.trim();
}
