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
  await refuses("/root/conda/bin", onNode, /\/root\/conda\/bin\/node needs \/root\/conda\/lib\/lib.*would not have/);

  await sh("mv /root/conda /opt/conda && chmod -R a+rX /opt/conda");
  assert.equal((await installs("/opt/conda/bin", onNode)).result, "/opt/conda/bin/node");

  await sh("mv /opt/conda /root/app/conda");
  assert.equal((await installs("/root/app/conda/bin", onNode)).result, "/opt/prime-agent/contract/conda/bin/node");
});

const PYTHON_FILES = {
  "process.py": "import sys\ndef process(*_):\n    return {'data': sys.base_prefix}\n",
  "script.py": "#!/usr/bin/env python3\nimport json, sys\nprint(json.dumps({'data': sys.base_prefix}))\n",
};
const LISTED = { contract: [".venv/bin/python", "script.py"] };
const DROP_IN = "/etc/systemd/system/prime-agent.service.d/own.conf";

test("install warns when a bare name means another Python to the service, and only then", async (t) => {
  const { installs, sh, write } = await machineWith(t, "python=3.13", PYTHON_FILES);
  const runsOn = async (prefix, bin, settings) => {
    const { output, result } = await installs(bin, settings);
    assert.deepEqual([result, /WARN/.test(output)], [prefix, false], output);
  };
  const differs = async (bin, settings) => {
    const { output, result } = await installs(bin, settings);
    assert.ok(output.includes(`python3 differs: it is ${bin}/python3 on your PATH`), output);
    assert.equal(result, "/usr");
  };
  await runsOn("/usr", "/usr/bin");
  await sh("chmod +x /root/app/script.py && /usr/bin/python3 -m venv --without-pip /root/app/env");
  await differs("/root/conda/bin");
  await differs("/root/app/env/bin");
  await differs("/root/app/env/bin", { contract: ["python3", "script.py"] });
  await differs("/root/conda/bin", { contract: ["/usr/bin/env", "python3", "script.py"] });
  await differs("/root/conda/bin", { contract: ["./script.py", "--fast"] });
  await differs("/root/conda/bin", { contract: "script.py", contract_kind: "script" });

  await sh("mv /root/conda /opt/conda && chmod -R a+rX /opt/conda");
  await runsOn("/opt/conda", "/opt/conda/bin", { contract: ["/opt/conda/bin/python3", "script.py"] });
  await sh("/opt/conda/bin/python3 -m venv --without-pip /root/app/.venv");
  await runsOn("/opt/conda", "/root/app/.venv/bin");
  await runsOn("/opt/conda", "/usr/bin", LISTED);
  write(DROP_IN, "[Service]\nEnvironment=PATH=/opt/prime-agent/contract/.venv/bin:/usr/bin\n");
  await runsOn("/opt/conda", "/root/app/.venv/bin", { contract: ["python3", "script.py"] });
});

test("install refuses a command that the service could not start, before the service stops", async (t) => {
  const { installs, refuses, sh, write } = await machineWith(t, "python=3.13", PYTHON_FILES);
  const refusesList = (contract, reason) => refuses("/root/conda/bin", { contract }, reason);
  await installs("/usr/bin");
  await refusesList(["/root/conda/bin/python3", "script.py"], /started by \/root\/conda\/bin\/python3, .*home folders/);
  await refusesList(["python3.13", "script.py"], /python3\.13, which is not on the service's PATH/);

  await sh("cd /root/app && mkdir .build && cp script.py .build && cp script.py ..");
  await refusesList(["python3", ".build/script.py"], /names \.build\/script\.py, .*starts with a dot/);
  await refusesList(["python3", "../script.py"], /names \.\.\/script\.py, .*move the file/);
  const { output } = await installs("/usr/bin", { contract: ["python3", "script.py", "../script.py"] });
  assert.match(output, /WARN.*names \.\.\/script\.py/);

  await sh("/root/conda/bin/python3 -m venv --without-pip /root/app/.venv");
  for (const settings of [{}, LISTED])
    await refuses("/usr/bin", settings, /\.venv\/bin\/python needs \/root\/conda\/lib\/python3\.13, .*the venv again/);

  write("/root/app/.venv/bin/tool", "#!/root/app/.venv/bin/python\n", 0o755);
  await refusesList([".venv/bin/tool"], /started by \/root\/app\/\.venv\/bin\/python, .*a copy at another path/);

  await sh("cd /root/app && mv ../conda .conda && .conda/bin/python3 -m venv --clear --without-pip .venv");
  await refuses("/usr/bin", {}, /\.venv\/bin\/python, .*links into, an entry whose name starts with a dot/);
});

test("a drop-in that opens the home folders lets the service use a Python in one", async (t) => {
  const { installs, sh, write } = await machineWith(t, "python=3.13", PYTHON_FILES);
  await sh("mv /root/conda /home/conda && chmod -R a+rX /home");
  write(DROP_IN, "[Service]\nProtectHome=read-only\n");
  const { output, result } = await installs("/usr/bin", { contract: ["/home/conda/bin/python3", "script.py"] });
  assert.deepEqual([result, /WARN.*\/home\/conda/.test(output)], ["/home/conda", true]);
});

test("a command's path is rewritten, whichever links it and the config are named through", async (t) => {
  const [{ sh, write }, prime] = [await bootSystemd(t), await Prime.start(t)];
  write("/root/app/run.sh", 'echo "{\\"data\\": \\"$0\\"}"');
  await sh("ln -s app /root/link");
  for (const [inCommand, ofConfig] of [
    ["app", "link"],
    ["link", "app"],
  ]) {
    const contract = ["bash", `/root/${inCommand}/run.sh`];
    write("/root/app/config.yaml", new Folder().configure(prime.address, { contract }).read("config.yaml"));
    await sh(`/root/agent service install --config /root/${ofConfig}/config.yaml`);
    assert.equal((await prime.ask()).result, "/opt/prime-agent/contract/run.sh");
  }
});

test("a lock file that a run by hand has left is not taken for the script", async (t) => {
  const [{ sh, write }, prime] = [await bootSystemd(t), await Prime.start(t)];
  const contract = ["flock", "/tmp/contract.lock", "bash", "run.sh"];
  write("/root/app/config.yaml", new Folder().configure(prime.address, { contract }).read("config.yaml"));
  write("/root/app/run.sh", `echo '{"data": 1}'`);
  write("/tmp/contract.lock", "");
  assert.match(await sh("/root/agent service install --config /root/app/config.yaml 2>&1"), /WARN.*contract\.lock/);
  assert.equal((await prime.ask()).result, 1);
});
