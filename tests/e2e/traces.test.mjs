import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setUp } from "../support/agent.mjs";
import { startCollector } from "../support/collector.mjs";
import { API_KEY } from "../support/prime.mjs";
import { STATE_MODULE, stateCalls, valuesOf } from "../support/state.mjs";
import { QUICK_RETRIES, STEP_MODULE } from "../support/steps.mjs";
import { freePort, sleep } from "../support/wait.mjs";

async function setUpTraces(t, { env, ...options } = {}) {
  const collector = await startCollector(t);
  return { collector, ...(await setUp(t, { ...options, env: { ...collector.env, ...env } })) };
}

const TELLERS = {
  "process.js": "export const process = (_tx, _env, _secrets, { traceparent }) => ({ data: [traceparent ?? null] });",
  "process.py": 'def process(tx, env, secrets, context):\n    return {"data": [context.traceparent]}\n',
  "process.sh": `#!/bin/bash\n[ -n "$TRACEPARENT" ] && json="\\"$TRACEPARENT\\""\necho "{\\"data\\": [\${json:-null}]}"\n`,
};

describe("traces", { concurrency: 3 }, () => {
  for (const protocol of ["http/protobuf", "http/json"]) {
    test(`show each wait, attempt and step, and the commit, over ${protocol}`, async (t) => {
      const env = {
        OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
        OTEL_SERVICE_NAME: "orders",
        OTEL_EXPORTER_OTLP_HEADERS: "x-team=a",
      };
      const { prime, folder, agent, collector } = await setUpTraces(t, {
        ...STEP_MODULE,
        settings: QUICK_RETRIES,
        env,
      });
      folder.write("ship", "fail");
      await prime.ask({ steps: "charge ship" }, { id: "a" });
      const root = await collector.rootOf("a");
      assert.equal(
        collector.outline(root),
        "wait, attempt!(step charge, step ship!), wait, attempt(step charge, step ship), commit",
      );
      assert.deepEqual(
        [
          root.name,
          root.kind,
          root.hasFailed,
          root.resource["service.name"],
          root.attributes["messaging.operation.name"],
        ],
        ["process contract", 5, false, "orders", "process"],
      );
      const charges = collector.spans.filter(({ name }) => name === "step charge");
      assert.deepEqual(
        charges.map(({ attributes }) => attributes["prime_agent.step.replayed"]),
        [false, true],
      );
      assert.deepEqual([collector.requests[0].url, collector.requests[0].headers["x-team"]], ["/v1/traces", "a"]);
      assert.equal(agent.logs.find(({ event }) => event === "transaction.retrying").trace_id, root.traceId);
    });
  }

  for (const [name, text] of Object.entries(TELLERS)) {
    test(`${name} is given its attempt's span, and nothing while none are exported`, async (t) => {
      const { prime, collector } = await setUpTraces(t, { files: { [name]: text } });
      const result = valuesOf(await prime.ask({}, { id: "a" }));
      const attempt = collector.childrenOf(await collector.rootOf("a")).find((span) => span.name === "attempt");
      assert.deepEqual(result, [`00-${attempt.traceId}-${attempt.id}-01`]);
      const off = await setUpTraces(t, { files: { [name]: text }, env: { OTEL_SDK_DISABLED: "true" } });
      assert.deepEqual(valuesOf(await off.prime.ask()), [null]);
    });
  }

  test("show a wait for state", async (t) => {
    const { prime, folder, collector } = await setUpTraces(t, STATE_MODULE);
    const { submit } = stateCalls(prime);
    submit([["until", "go"]]);
    await folder.started(submit([["get", "a"]], {}, { id: "a" }));
    await sleep(300);
    folder.write("go");
    assert.equal(collector.outline(await collector.rootOf("a")), "wait, attempt(wait), commit");
  });

  test("hold no payload, variable, secret or error text", async (t) => {
    const contract = `export async function process(tx, env, secrets, { step }) {
      await step("pay/" + JSON.parse(tx).payload, () => tx);
      await step(secrets.TOKEN, () => 1);
      throw new Error(tx + env.PLACE + secrets.TOKEN);
    }`;
    const { prime, agent, collector } = await setUpTraces(t, { files: { "process.js": contract } });
    await prime.ask("private-payload", {
      id: "a",
      env: { PLACE: "private-place" },
      secrets: { TOKEN: "private-token" },
    });
    const root = await collector.rootOf("a");
    assert.deepEqual([root.hasFailed, root.attributes["error.type"]], [true, "failed"]);
    assert.match(collector.outline(root), /step pay, step /);
    for (const { body } of collector.requests) assert.doesNotMatch(String(body), new RegExp(`private|${API_KEY}`));
    assert.equal(agent.logs.find(({ event }) => event === "transaction.finished").trace_id, root.traceId);
  });

  test("are flushed by a stop, those of unanswered transactions too", async (t) => {
    const { prime, folder, agent, collector } = await setUpTraces(t, {
      env: { OTEL_BSP_SCHEDULE_DELAY: "600000" },
      settings: { shutdown_grace_seconds: 0.2 },
    });
    await prime.ask({}, { id: "a" });
    await folder.started(prime.submit({ act: "hang" }, { id: "b" }));
    assert.deepEqual([collector.spans.length, await agent.stop()], [0, 0]);
    const roots = collector.spans.filter(({ parentId }) => !parentId);
    assert.deepEqual(
      roots.map(({ attributes }) => attributes["prime_agent.left_unanswered"]),
      [undefined, true],
    );
  });

  for (const [what, envOf] of Object.entries({
    "is not there": async () => ({ OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}` }),
    "never answers": async (t) => (await startCollector(t, { isMute: true })).env,
  })) {
    test(`a collector that ${what} costs no transaction, and is logged`, async (t) => {
      const { prime, agent } = await setUp(t, { env: { ...(await envOf(t)), OTEL_EXPORTER_OTLP_TIMEOUT: "300" } });
      for (let n = 0; n < 2000; n++) prime.submit();
      await prime.drained();
      await agent.says(/traces: the collector has not taken some spans: \S/);
      assert.deepEqual([prime.answers.filter(({ error }) => error), await agent.stop()], [[], 0]);
    });
  }

  test("a protocol that the agent does not speak is named, and the agent runs", async (t) => {
    const { prime, agent } = await setUpTraces(t, { env: { OTEL_EXPORTER_OTLP_PROTOCOL: "grpc" } });
    await agent.says(/no traces are exported: OTEL_EXPORTER_OTLP_PROTOCOL must be/);
    assert.equal((await prime.ask()).error, "");
  });
});
