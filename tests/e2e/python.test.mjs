// What a Python contract returns and prints.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, run, setUp } from "../support/agent.mjs";
import { pythonEvaluator } from "../support/evaluators.mjs";

const evaluating = (t, options, settings) => setUp(t, { files: pythonEvaluator(options), settings });

describe("a Python contract", { concurrency: 3 }, () => {
  test("gets an error, and nothing on chain, for a mistake in its result", async (t) => {
    const { prime } = await evaluating(t, { setUp: "from types import SimpleNamespace" });
    const cases = [
      ["{'data': {'paid': [asyncio.sleep(0)]}, 'output_to_chain': True}", /data.paid\[0\] is a coroutine; is an await/],
      ["{'result': 1, 'output_to_chain': True}", /gave result; expected/],
      ["SimpleNamespace(result=1, output_to_chain=True)", /gave result; expected/],
      ["{'data': 1, 'outputToChain': True}", /gave outputToChain; expected/],
      ["{'data': 1, 'on_chain': True}", /gave on_chain; expected/],
      ["{'error': ValueError()}", /^ValueError$/],
      ["ValueError('declined')", /exception in place of a result \(ValueError: declined\)/],
      ["{'data': None, 'result': 1}", /gave result; expected/],
      ["{'data': None, 'receipt': 1, 'output_to_chain': True}", /gave receipt; expected/],
      ["{'data': {'a b': [float('nan'), b'x']}}", /data\["a b"\]\[1\] is of type bytes/],
      ["{'data': {'owners': {1}}}", /data.owners is of type set/],
      ["{'data': {'by': {(1, 2): 3}}}", /data.by has a key of type tuple/],
      ["(lambda it: it.append(it) or {'data': it})([])", /data\[0\] is circular/],
    ];
    for (const [value, message] of cases) {
      const { error, outputToChain } = await prime.ask(`return ${value}`);
      assert.deepEqual([message.test(error), outputToChain], [true, false], `${value}: ${error}`);
    }
    const { result, logs } = await prime.ask("return {'data': 1, 'note': 'x'}");
    assert.deepEqual([result, /^warning: .*not note\n$/.test(logs)], [1, true]);
  });

  test("gets null for a float that JSON lacks, with a bounded warning that names each path", async (t) => {
    const { prime } = await evaluating(t);
    const few = await prime.ask(`return {'data': {'a b': [float('nan'), '"NaN'], 'rate': -float('inf')}}`);
    assert.deepEqual([few.result, few.error], [{ "a b": [null, '"NaN'], rate: null }, ""]);
    assert.equal(
      few.logs,
      'warning: data["a b"][0] is nan, which JSON writes as null\nwarning: data.rate is -inf, which JSON writes as null\n',
    );
    const many = await prime.ask("return {'data': [float('nan')] * 1000}");
    assert.deepEqual(many.logs.split("\n").slice(100), ["warning: JSON loses 900 more values of data", ""]);
  });

  test("keeps its error's own text, with causes, notes and a group's members in the logs", async (t) => {
    const { prime } = await evaluating(t);
    const chained = await prime.ask(
      "error = ValueError('declined')\nerror.__notes__ = ['while paying']\nraise error from KeyError('no card')",
    );
    assert.equal(chained.error, "ValueError: declined");
    assert.match(chained.logs, /KeyError: 'no card'[\s\S]*ValueError: declined\nwhile paying/);
    const group = await prime.ask("raise ExceptionGroup('two failed', [OSError('first'), OSError('second')])");
    assert.match(group.error, /^ExceptionGroup: two failed/);
    assert.match(group.logs, /OSError: first[\s\S]*OSError: second/);
    assert.doesNotMatch(chained.logs + group.logs, /<host/);
  });

  test("is credited with what is printed on the threads that it starts or hands work to", async (t) => {
    const setUp = `import concurrent.futures, multiprocessing.pool
pool, other = concurrent.futures.ThreadPoolExecutor(1), multiprocessing.pool.ThreadPool(1)`;
    const { prime, agent } = await evaluating(t, { setUp });
    const code = (n) => `thread = threading.Thread(target=print, args=['thread ${n}'])
thread.start(); thread.join()
pool.submit(print, 'pool ${n}').result()
other.map(print, ['map ${n}'])
threading.Timer(0.5, print, ['late ${n}']).start()`;
    const answers = await Promise.all([1, 2, 3].map((n) => prime.ask(code(n))));
    assert.deepEqual(
      answers.map(({ logs }) => logs),
      [1, 2, 3].map((n) => `thread ${n}\npool ${n}\nmap ${n}\n`),
    );
    await agent.says(/contract: .*late 3/);
  });

  for (const kind of ["Queue", "PriorityQueue"]) {
    test(`is credited with what a thread prints for the work that it puts on a ${kind}`, async (t) => {
      const setUp = `import queue
jobs = queue.${kind}()
def serve():
    while True:
        name, done = jobs.get()
        print('paying', name)
        done.set()
threading.Thread(target=serve, daemon=True).start()`;
      const { prime } = await evaluating(t, { setUp });
      const code = (n) => `done = threading.Event(); jobs.put((${n}, done)); done.wait()`;
      const answers = await Promise.all([1, 2, 3].map((n) => prime.ask(code(n))));
      assert.deepEqual(
        answers.map(({ logs }) => logs),
        ["paying 1\n", "paying 2\n", "paying 3\n"],
      );
    });
  }

  const handler = (made) => `log = logging.getLogger('pay'); log.addHandler(logging.${made})`;
  /** Each has code for the top level, and code for the transaction. */
  const printers = {
    "logging.basicConfig inside process": [
      "",
      "logging.basicConfig(level=logging.DEBUG, format='%(message)s'); logging.debug('paid')",
    ],
    "a logger with a handler of its own": [handler("StreamHandler()"), "log.info('paid')"],
    "a handler on os.fdopen(1)": [handler("StreamHandler(os.fdopen(1, 'w'))"), "log.info('paid')"],
    "a handler on open(2)": [handler("StreamHandler(open(2, 'w', closefd=False))"), "log.info('paid')"],
    "a handler on /dev/stdout": [handler("FileHandler('/dev/stdout')"), "log.info('paid')"],
    "bytes to os.fdopen(1)": ["out = os.fdopen(1, 'wb')", "out.write(b'paid\\n')"],
    "sys.__stdout__": ["", "print('paid', file=sys.__stdout__)"],
  };
  for (const [name, [setUp, code]] of Object.entries(printers)) {
    test(`has in its logs, once, what it prints by ${name}`, async (t) => {
      const { prime } = await evaluating(t, { setUp: `import logging\n${setUp}` });
      assert.deepEqual([(await prime.ask(code)).logs, (await prime.ask(code)).logs], ["paid\n", "paid\n"]);
    });
  }

  const wrappers = [
    "io.TextIOWrapper(sys.stdout.buffer, encoding='utf-8')",
    "codecs.getwriter('utf-8')(sys.stdout.detach())",
    "open(sys.stdout.fileno(), 'w', encoding='utf-8', buffering=1)",
  ];
  for (const wrapper of wrappers) {
    test(`keeps its logs apart under sys.stdout = ${wrapper}`, async (t) => {
      const { prime } = await evaluating(t, { setUp: `import codecs, io\nsys.stdout = ${wrapper}` });
      const answers = await Promise.all([1, 2, 3].map((n) => prime.ask(`print('é ${n}'); time.sleep(0.1)`)));
      assert.deepEqual(
        answers.map(({ logs }) => logs),
        ["é 1\n", "é 2\n", "é 3\n"],
      );
    });
  }

  for (const method of ["fork", "spawn"]) {
    test(`may use multiprocessing by ${method} beside a transaction that prints`, async (t) => {
      const setUp = "import multiprocessing\ndef square(n):\n    print('in a child')\n    return n * n";
      const { prime, folder, agent } = await evaluating(t, { setUp }, { max_log_bytes: 1 << 24 });
      const chatter = prime.submit("while not os.path.exists('go'): print('.'); time.sleep(0.0001)");
      const code = `with multiprocessing.get_context('${method}').Pool(2) as pool: return {'data': pool.map(square, [2, 3])}`;
      for (let round = 0; round < (method === "fork" ? 20 : 2); round++)
        assert.deepEqual((await prime.ask(code)).result, [4, 9]);
      folder.write("go");
      assert.doesNotMatch((await prime.answerTo(chatter)).logs, /child/);
      await agent.says(/contract: in a child/);
    });
  }

  test("finds the programs of its venv, and may name its own modules as it likes", async (t) => {
    const folder = new Folder({
      ...pythonEvaluator({ setUp: "import channel, errors, subprocess" }),
      "channel.py": "NAME = 'mine'",
      "errors.py": "",
      "venv/bin/tool": "#!/bin/sh\nprintf found",
    });
    execFileSync("python3", ["-m", "venv", "--without-pip", folder.at("venv")]);
    chmodSync(folder.at("venv/bin/tool"), 0o755);
    const input = JSON.stringify("return {'data': [subprocess.getoutput('tool'), channel.NAME]}");
    assert.deepEqual(JSON.parse((await run(t, folder, ["invoke", "-", "--json"], { input })).stdout).result, [
      "found",
      "mine",
    ]);
  });
});

test("slow Python calls run side by side, within num_workers, after a run of quick ones", async (t) => {
  const source = `import json, threading
meeting = threading.Barrier(4, timeout=30)
inside = []
def process(tx_json, env_vars, secrets):
    if "meet" not in tx_json: return {"data": 0}
    inside.append(1)
    count = len(inside)
    meeting.wait()
    inside.pop()
    return {"data": count}
`;
  const { prime } = await setUp(t, { files: { "process.py": source }, settings: { num_workers: 4 } });
  const payloads = Array.from({ length: 2080 }, (_, index) => (index % 208 < 200 ? "quick" : "meet"));
  const answers = await Promise.all(payloads.map((payload) => prime.ask(payload)));
  assert.deepEqual(new Set(answers.map(({ error }) => error)), new Set([""]));
  assert.equal(Math.max(...answers.map(({ result }) => result)), 4);
});
