// Runs the executable of a release archive in a root folder that make-platform-roots.sh has made.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { Folder, Process, ROOT } from "./agent.mjs";
import { until } from "./wait.mjs";

const RELEASE = join(ROOT, "dist/release");

export class Platform {
  #programs = new Folder();
  #env = {};

  constructor(name) {
    this.name = name;
    this.isWindows = name.startsWith("windows");
  }

  /** Unpacks the archive, and starts what the platform needs. `t.after` gets what has to be stopped. */
  async prepare(t) {
    const archive = readdirSync(RELEASE).find((file) =>
      file.replace("-experimental", "").endsWith(`-${this.name}.tar.gz`),
    );
    assert.ok(archive, `there is no archive for ${this.name}; run npm run release -- ${this.name}`);
    execFileSync("tar", ["-xzf", join(RELEASE, archive)], { cwd: this.#programs.path });
    if (this.isWindows) await this.#startWine(t);
  }

  start(t, folder, args = []) {
    const agent = this.isWindows ? ["/usr/lib/wine/wine64", "/opt/agent.exe"] : ["/opt/agent"];
    return this.#enter(t, folder, [...agent, ...args]);
  }

  /** Runs a command to its end, which has to be a good one, and gives its standard output. */
  async run(t, folder, args) {
    const command = this.start(t, folder, args);
    assert.equal(await command.exited, 0, command.output);
    return command.stdout;
  }

  /** Wine turns SIGINT into Ctrl-C, which is how a program is asked to stop on Windows. */
  stop(agent) {
    return agent.stop(this.isWindows ? "SIGINT" : "SIGTERM");
  }

  /** Makes a folder the root of a drive under Wine, and gives the drive's name. */
  mountAsDrive(folder) {
    symlinkSync(folder.path, join(this.#env.WINEPREFIX, "dosdevices/d:"));
    return "D:";
  }

  /** This machine's ids of the hosts that run in the folder. A contract under Wine knows only Windows's. */
  hostsIn(folder) {
    const name = folder.path.split("/").at(-1);
    return readdirSync("/proc").filter((pid) => /__host/.test(commandLineOf(pid)) && commandLineOf(pid).includes(name));
  }

  #enter(t, folder, command) {
    const unshare = ["unshare", "--mount", ...(this.name.includes("arm64") ? ["--map-root-user"] : [])];
    const enter = ["sh", join(ROOT, "tests/support/enter-platform-root.sh"), join(ROOT, "dist/platforms", this.name)];
    return new Process(t, [...unshare, ...enter, this.#programs.path, ...command], {
      cwd: folder.path,
      env: { HOME: "/tmp", LANG: "C.UTF-8", ...this.#env },
    });
  }

  async #startWine(t) {
    const prefix = new Folder();
    // Without the two libraries named here, Wine does not try to download Mono and Gecko.
    this.#env = { WINEPREFIX: prefix.path, WINEDEBUG: "-all", WINEDLLOVERRIDES: "mscoree,mshtml=" };
    const server = this.#enter({ after() {} }, prefix, ["/usr/lib/wine/wineserver64", "--foreground", "--persistent"]);
    // On SIGINT the server ends all of its programs.
    t.after(() => server.stop("SIGINT"));
    await until(() => readFileSync("/proc/locks", "utf8").includes(` ${server.pid} `), "Wine's server");
    const boot = this.#enter({ after() {} }, prefix, ["/usr/lib/wine/wine64", "wineboot"]);
    // Wine's services inherit its output, so that stays open.
    await until(() => boot.child.exitCode !== null, "Wine to make its folder");
  }
}

function commandLineOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, "utf8");
  } catch {
    return "";
  }
}
