// Ordinary slips of an operator, none of which may cost a contract its state or its service.
import assert from "node:assert/strict";
import { appendFileSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { Folder } from "../support/agent.mjs";
import { API_KEY, Prime } from "../support/prime.mjs";
import { bootSystemd } from "../support/systemd.mjs";

const counter = (version) => `export default async (_tx, _env, _secrets, { state }) => {
  const count = ((await state.get("count")) ?? 0) + 1;
  await state.set("count", count);
  return { data: { version: ${version}, count } };
};`;
const configFor = (address, settings) => new Folder().configure(address, settings).read("config.yaml");

test("a service, through an operator's slips", async (t) => {
  const { at, attempt, sh, write, show } = await bootSystemd(t);
  const [prime, other] = [await Prime.start(t), await Prime.start(t)];
  let count = 0;
  const assertGoesOn = async (version) => assert.deepEqual((await prime.ask()).result, { version, count: ++count });
  write("/root/a/prod.yaml", configFor(prime.address, { api_key: undefined }));
  write("/root/a/process.js", counter(1));
  write("/root/b/config.yaml", configFor(other.address, { smart_contract_id: "b" }));
  write("/root/b/process.js", counter(1));
  const withKey = `AGENT_API_KEY=${API_KEY} /root/agent`;
  await sh("cd /root/a; AGENT_API_KEY=revoked /root/agent service install -c prod.yaml");

  await t.test("takes a new key from a variable, and keeps it in its place", async () => {
    assert.match(await sh(`cd /; ${withKey} service install`), /Prime accepted/);
    await sh("cd /; /root/agent service install");
    assert.equal(readFileSync(at("/opt/prime-agent/api_key"), "utf8").trim(), API_KEY);
    await assertGoesOn(1);
  });

  await t.test("is upgraded from its folder, though its config there has another name", async () => {
    write("/root/a/process.js", counter(2));
    await sh(`cd /root/a; ${withKey} service install`);
    await assertGoesOn(2);
  });

  await t.test("is not removed or rolled back from another service's folder", async () => {
    await sh("cd /root/b; /root/agent service install --name b");
    for (const command of ["rollback", "uninstall"])
      assert.match((await attempt(`cd /root/b; /root/agent service ${command}`)).stderr, /say which .* --name b/);
    await assertGoesOn(2);
  });

  await t.test("keeps its stream when another service's config is given its ids", async () => {
    write("/opt/prime-agent-b/contract/config.yaml", configFor(prime.address));
    await attempt("systemctl restart prime-agent-b");
    assert.equal(await show("ExecMainStatus", "prime-agent-b"), "78");
    await sh("/root/agent service uninstall --name b");
    await assertGoesOn(2);
  });

  await t.test("is not installed under a new name without its journal", async () => {
    await sh("cd /root/a; /root/agent service uninstall");
    const install = `cd /root/a; ${withKey} service install -c prod.yaml --name a`;
    assert.match(
      (await attempt(install)).stderr,
      /state in \/var\/lib\/prime-agent\. .* to \/var\/lib\/prime-agent-a;/,
    );
    await sh(`mv /var/lib/prime-agent /var/lib/prime-agent-a; ${install}`);
    await assertGoesOn(2);
  });

  await t.test("moves its journal, although data_dir was first changed in its own copy", async () => {
    for (const file of ["/root/a/prod.yaml", "/opt/prime-agent-a/contract/prod.yaml"])
      appendFileSync(at(file), "data_dir: /srv/new\n");
    assert.match((await attempt("/root/agent reload --name a")).stderr, /run `agent service install --name a`/);
    await sh("/root/agent backup --name a /root/backup.db");
    await attempt("systemctl restart prime-agent-a");
    assert.equal(await show("ExecMainStatus", "prime-agent-a"), "78");
    assert.match(await sh(`cd /root/a; ${withKey} service install --name a`), /moved +the journal, from \/var\/lib/);
    await assertGoesOn(2);
  });
});
