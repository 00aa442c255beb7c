import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Folder, PUPPET, setUp, start } from "../support/agent.mjs";
import { splice, tcpServer } from "../support/network.mjs";
import { Prime } from "../support/prime.mjs";
import { sleep, until } from "../support/wait.mjs";

const AGE = { max_stream_age_seconds: 1 };
const GOAWAY = { serverOptions: { "grpc.max_connection_age_ms": 1500, "grpc.max_connection_age_grace_ms": 600_000 } };
const answersTo = (prime, id) => prime.answers.filter(({ transactionId }) => transactionId === id);

describe("renewing a stream", { concurrency: 4 }, () => {
  for (const [name, options] of Object.entries({ age: { settings: AGE }, GOAWAY: { prime: GOAWAY } })) {
    test(`by ${name} lets new work pass a slow transaction, which runs and is answered once`, async (t) => {
      const { prime, folder } = await setUp(t, options);
      const slow = prime.submit({ until: "go" });
      await folder.started(slow);
      await until(() => prime.streams.length >= 2);
      const quick = await prime.ask();
      folder.write("go");
      await prime.answerTo(slow);
      assert.deepEqual(
        [folder.starts, answersTo(prime, slow).length, prime.strays],
        [[slow, quick.transactionId], 1, []],
      );
    });
  }

  test("does not run again a transaction that fails between the two streams", async (t) => {
    const prime = await Prime.start(t);
    const held = [];
    const relay = await tcpServer(t, (client) => (held.push(client) === 2 ? undefined : splice(client, prime.port)));
    const folder = new Folder(PUPPET).configure(relay.address, AGE);
    const id = prime.submit({ until: "go", act: "fail" });
    const agent = start(t, folder);
    await until(() => held.length === 2);
    folder.write("go");
    await agent.says(/failed: told to fail/);
    splice(held[1], prime.port);
    assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["told to fail", [id]]);

    // That answer has been sent, so another delivery is a wish for another run.
    await prime.ask({ until: "go", act: "fail" }, { id });
    assert.deepEqual(folder.starts, [id, id]);
  });

  test("keeps the order of a key behind the slow transaction", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { ...AGE, order_by: "payload.key" } });
    const [slow, behind] = [prime.submit({ key: "a", until: "go" }), prime.submit({ key: "a" })];
    await until(() => prime.streams.length >= 2);
    const other = await prime.ask({ key: "b" });
    folder.write("go");
    await prime.drained();
    assert.deepEqual(folder.starts, [slow, other.transactionId, behind]);
  });

  test("gives way to a stop, which waits for the slow transaction and answers it", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { max_stream_age_seconds: 0.5 } });
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    // The renewal has begun by now, and would be over before the transaction is.
    await sleep(700);
    const exited = agent.stop();
    await sleep(2500);
    folder.write("go");
    assert.deepEqual([await exited, answersTo(prime, id).length], [0, 1]);
  });
});
