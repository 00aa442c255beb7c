// A config or a key that comes through a pipe, as from a program that decrypts it.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { test } from "node:test";
import { AGENT, Folder, Process, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { API_KEY, Prime } from "../support/prime.mjs";
import { until } from "../support/wait.mjs";

test("settings that came through pipes go by the working folder, and are still there at a reload", async (t) => {
  const prime = await Prime.start(t);
  const folder = new Folder(PUPPET).configure(prime.address, { api_key: undefined });
  const script = `exec "$@" --config <(cat config.yaml) --api-key-file <(echo ${API_KEY})`;
  const agent = new Process(t, ["bash", "-c", script, "bash", ...AGENT], { cwd: folder.path });
  assert.equal((await prime.ask()).error, "");
  const { exited, stderr } = await run(t, folder, ["reload"]);
  assert.equal(await exited, 0, stderr + agent.stderr);
  assert.equal((await prime.ask()).error, "");

  const piped = async (cwd, command) => {
    const script = `exec "$@" ${command} --config <(cat config.yaml)`;
    return await new Process(t, ["bash", "-c", script, "bash", ...AGENT], { cwd }).exited;
  };
  const elsewhere = new Folder(PUPPET).configure("127.0.0.1:1");
  assert.deepEqual([await piped(folder.path, "status"), await piped(elsewhere.path, "pause")], [0, 1]);
});

test("a reload takes what a named pipe offers, and else what it last gave", async (t) => {
  const prime = await Prime.start(t);
  const folder = new Folder(PUPPET).configure(prime.address, { api_key: undefined, api_key_file: "key" });
  execFileSync("mkfifo", [folder.at("key")]);
  const offer = (key) => new Process(t, ["sh", "-c", `echo ready >&2; echo ${key} > key`], { cwd: folder.path });
  offer(API_KEY);
  const agent = start(t, folder);
  assert.equal((await prime.ask()).error, "");
  agent.child.kill("SIGHUP");
  await agent.says(/reloaded/);
  assert.deepEqual([(await prime.ask()).error, prime.refusals], ["", 0]);

  await offer("another-key").says(/ready/);
  await until(() => agent.child.kill("SIGHUP") && prime.refusals > 0);
});

test("a reload is refused, and waits for nothing, if the key file has become a pipe that nothing writes to", async (t) => {
  const settings = { api_key: undefined, api_key_file: "key" };
  const { prime, folder } = await setUp(t, { files: { ...PUPPET, key: API_KEY }, settings });
  await prime.ask();
  rmSync(folder.at("key"));
  execFileSync("mkfifo", [folder.at("key")]);
  const { status, stderr } = await run(t, folder, ["reload"]);
  assert.deepEqual([status, /api_key_file .* is empty/.test(stderr)], [1, true], stderr);
  assert.equal((await prime.ask()).error, "");
});

test("a config is read from a standard input that is a socket", () => {
  const [program, ...args] = [...AGENT, "config", "--config", "/dev/stdin"];
  const { stdout, stderr } = spawnSync(program, args, { input: "num_workers: 77\n", cwd: new Folder().path });
  assert.match(String(stdout), /num_workers\D+77/, String(stderr));
});

test("a service is refused settings that it could not have a copy of", async (t) => {
  const folder = new Folder(PUPPET).configure("127.0.0.1:1");
  for (const flag of ["--config <(cat config.yaml)", "--api-key-file <(echo key)"]) {
    const argv = ["bash", "-c", `exec "$@" service print ${flag}`, "bash", ...AGENT];
    const command = new Process(t, argv, { cwd: folder.path });
    assert.deepEqual([await command.exited, /put it in a file/.test(command.stderr)], [78, true], command.stderr);
  }
});
