// Version managers keep interpreters in home folders, which a service cannot see.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { test } from "node:test";
import { Folder } from "../support/agent.mjs";
import { fromCondaForge } from "../support/conda-forge.mjs";
import { Prime } from "../support/prime.mjs";
import { bootSystemd } from "../support/systemd.mjs";

/** A machine with this package in /root/conda, and with these files in /root/app. */
async function machineWith(t, spec, files) {
  const [machine, prime] = [await bootSystemd(t), await Prime.start(t)];
  cpSync(fromCondaForge(spec), machine.at("/root/conda"), { recursive: true, verbatimSymlinks: true });
  for (const [name, text] of Object.entries(files)) machine.write(`/root/app/${name}`, text);
  const install = (bin, settings = {}) => {
    machine.write("/root/app/config.yaml", new Folder().configure(prime.address, settings).read("config.yaml"));
    return machine.attempt(`PATH=${bin}:$PATH /root/agent service install --config /root/app/config.yaml`);
  };
  return {
    ...machine,
    /** Gives what the command printed, and the service's next result. */
    async installs(bin, settings) {
      const { status, output } = await install(bin, settings);
      assert.equal(status, 0, output);
      return { output, result: (await prime.ask()).result };
    },
    async refuses(bin, settings, reason) {
      const pid = await machine.show("MainPID");
      const { status, stderr } = await install(bin, settings);
      assert.match(stderr, reason);
      assert.deepEqual([status, await machine.show("MainPID")], [78, pid]);
    },
  };
}

test("a Node with hidden libraries is refused before the service stops, and runs from a place that it can read", async (t) => {
  const files = { "process.js": "export default () => ({ data: process.execPath });" };
  const { installs, refuses, sh } = await machineWith(t, "nodejs=24.16.0", files);
  const onNode = { contract_runtime: "node" };
  await installs("/root/conda/bin");
  await refuses("/root/conda/bin", onNode, /\/root\/conda\/bin\/node needs \/root\/conda\/lib\/lib.*could not read/);

  await sh("mv /root/conda /opt/conda && chmod -R a+rX /opt/conda");
  assert.equal((await installs("/opt/conda/bin", onNode)).result, "/opt/conda/bin/node");

  await sh("mv /opt/conda /root/app/conda");
  assert.equal((await installs("/root/app/conda/bin", onNode)).result, "/opt/prime-agent/contract/conda/bin/node");
});

test("install says that the service gets another Python, and refuses a venv of a hidden one", async (t) => {
  const files = {
    "process.py": "import sys\ndef process(*_):\n    return {'data': sys.base_prefix}\n",
    "script.py": "#!/usr/bin/env python3\nimport json, sys\nprint(json.dumps({'result': sys.base_prefix}))\n",
  };
  const { installs, refuses, sh, write } = await machineWith(t, "python=3.13", files);
  const differs =
    /differs +python3 is \S*\/bin\/python3 on the service's PATH, and \/root\/conda\/bin\/python3 on yours/;
  const runsOn = async (prefix, bin) => {
    const { output, result } = await installs(bin);
    assert.deepEqual([result, /differs/.test(output)], [prefix, false], output);
  };
  await runsOn("/usr", "/usr/bin");
  assert.match((await installs("/root/conda/bin")).output, differs);
  assert.match((await installs("/root/conda/bin", { contract: "script.py", contract_kind: "script" })).output, differs);

  await sh("/root/conda/bin/python3 -m venv --without-pip /root/app/.venv");
  await refuses("/usr/bin", {}, /\.venv\/bin\/python needs \/root\/conda\/lib\/python3\.13, .*make the venv again/);

  await sh("mv /root/conda /opt/conda && chmod -R a+rX /opt/conda");
  await sh("/opt/conda/bin/python3 -m venv --clear --without-pip /root/app/.venv");
  await runsOn("/opt/conda", "/root/app/.venv/bin");

  await sh("rm -r /root/app/.venv");
  write("/etc/systemd/system/prime-agent.service.d/path.conf", "[Service]\nEnvironment=PATH=/opt/conda/bin:/usr/bin\n");
  await runsOn("/opt/conda", "/opt/conda/bin");
});
