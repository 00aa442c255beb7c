import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { Folder, Process, ROOT } from "./agent.mjs";
import { family } from "./resources.mjs";
import { until } from "./wait.mjs";

/** Boots a systemd of its own, with the agent at /root/agent. */
export async function bootSystemd(t) {
  const [, cgroups] = /^\S+ (\S+) cgroup2 /m.exec(readFileSync("/proc/mounts", "utf8"));
  const cgroup = `${cgroups}/prime-agent-test-${process.pid}-${Date.now()}`;
  mkdirSync(cgroup);
  const script =
    'echo $$ >"$1/cgroup.procs" && exec unshare --fork --kill-child --pid --mount --uts --ipc --cgroup sh "$2" "$3"';
  const boot = new Process(t, [
    "sh",
    "-c",
    script,
    "boot",
    cgroup,
    `${ROOT}tests/support/boot-systemd.sh`,
    new Folder().path,
  ]);
  t.after(async () => {
    await until(() => readFileSync(`${cgroup}/cgroup.events`, "utf8").includes("populated 0"));
    execFileSync("find", [cgroup, "-depth", "-type", "d", "-delete"]);
  });
  const init = await until(
    () => family(boot.pid).find((pid, index) => index === 1 && existsSync(`/proc/${pid}/root/run/systemd/private`)),
    () => `systemd to boot: ${boot.output}`,
  );
  const at = (path) => `/proc/${init}/root${path}`;
  cpSync(`${ROOT}dist/agent`, at("/root/agent"));

  const attempt = async (command) => {
    const shell = new Process(t, [
      "nsenter",
      "-t",
      String(init),
      "-m",
      "-p",
      "-u",
      "-i",
      "env",
      "-i",
      "PATH=/usr/bin:/usr/sbin",
      "sh",
      "-c",
      command,
    ]);
    await shell.exited;
    return shell;
  };
  const sh = async (command) => {
    const { status, stdout, output } = await attempt(command);
    if (status !== 0) throw new Error(`${command} gave ${status}: ${output}`);
    return stdout.trim();
  };
  const write = (path, text, mode = 0o600) => {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), text, { mode });
  };
  return {
    at,
    attempt,
    sh,
    write,
    show: (property, unit = "prime-agent") => sh(`systemctl show --value -p ${property} ${unit}`),
  };
}
