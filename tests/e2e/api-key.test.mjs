import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { describe, test } from "node:test";
import { Folder, PUPPET, start } from "../support/agent.mjs";
import { API_KEY, Prime } from "../support/prime.mjs";
import { until } from "../support/wait.mjs";

async function withKeyFile(t, key) {
  const prime = await Prime.start(t);
  const folder = new Folder({ ...PUPPET, key }).configure(prime.address, { api_key: undefined, api_key_file: "key" });
  return { prime, folder };
}

describe("api_key_file", { concurrency: 3 }, () => {
  test("is read at each dial, and the new key stays out of the log and the journal", async (t) => {
    const { prime, folder } = await withKeyFile(t, "the-key-of-yesterday\n");
    const agent = start(t, folder);
    await until(() => prime.refusals > 0);
    folder.write("key", `${API_KEY}\n`);
    const { logs } = await prime.ask({ log: `the key is ${API_KEY}` });
    prime.endStream(13, `nobody knows ${API_KEY}`);
    await agent.says(/holds a new key[\s\S]*nobody knows/);
    await agent.stop();
    const stored = readdirSync(folder.at(".agent")).filter((name) => name.startsWith("journal"));
    const journal = stored.map((name) => readFileSync(folder.at(`.agent/${name}`), "latin1")).join();
    for (const text of [logs, journal]) assert.match(text, /the key is/);
    for (const text of [logs, journal, agent.output]) assert.ok(!text.includes(API_KEY));
  });

  test("that holds no key for a while is said once for each fault, and the last key is used", async (t) => {
    const { prime, folder } = await withKeyFile(t, API_KEY);
    const agent = start(t, folder);
    await prime.ask();
    const changes = [
      () => folder.write("key", ""),
      () => folder.write("key", "half-of-a-secret\nand more"),
      () => rmSync(folder.at("key")),
      () => execFileSync("mkfifo", [folder.at("key")]),
      () => {
        rmSync(folder.at("key"));
        folder.write("key", API_KEY);
      },
    ];
    for (const change of changes) {
      change();
      for (let dials = 0; dials < 2; dials++) {
        prime.endStream();
        await prime.ask();
      }
    }
    await agent.says(/holds the key again/);
    const said = agent.logs.filter(({ level, message }) => level === "warn" && message.startsWith("api_key_file"));
    assert.match(
      said.map(({ message }) => message).join("\n"),
      /^.*is empty.*\n.*one line;.*\n.*no such file.*\n.*plain file.*$/,
    );
    assert.doesNotMatch(agent.output, /half-of-a-secret/);
    assert.equal(prime.refusals, 0);
  });

  test("that is a pipe is read once", async (t) => {
    const { prime, folder } = await withKeyFile(t, "");
    rmSync(folder.at("key"));
    execFileSync("mkfifo", [folder.at("key")]);
    const agent = start(t, folder);
    await writeFile(folder.at("key"), API_KEY);
    await prime.ask();
    prime.endStream();
    await prime.ask();
    assert.doesNotMatch(agent.output, /api_key_file/);
  });
});
