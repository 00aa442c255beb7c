// Reads the manual's samples out of its pages, so that a test runs what a reader would copy.
import assert from "node:assert/strict";
import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { AGENT, Folder, Process, ROOT } from "./agent.mjs";

export const PAGES = [
  "README.md",
  ...readdirSync(`${ROOT}docs`)
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

/** These need systemd or NATS, so the system tests follow them. */
export const SYSTEM_PAGES = ["docs/tutorial.md", "docs/operations.md", "docs/cluster.md"];

const FENCE = /^( *)```(\w*).*\n([\s\S]*?)^\1```$/;
const HEADING = /^#+ (.+)$/;

export class Page {
  headings = [];
  /** Those that no test has taken yet. A diagram is not a sample. */
  samples = [];

  constructor(path) {
    this.path = path;
    this.text = readFileSync(ROOT + path, "utf8");
    for (const [, , language, code, heading] of this.text.matchAll(RegExp(`${FENCE.source}|${HEADING.source}`, "gm"))) {
      if (heading) this.headings.push(heading);
      else if (language !== "mermaid") this.samples.push({ heading: this.headings.at(-1), language, code });
    }
  }

  /** The next sample in that language under that heading. With no heading, it is the page's title. */
  take(language, heading = this.headings[0]) {
    const index = this.samples.findIndex((one) => one.language === language && one.heading === heading);
    assert.notEqual(index, -1, `${this.path} has no further ${language} sample under "${heading}"`);
    return this.samples.splice(index, 1)[0].code;
  }
}

/** Makes a test that hands the page to `follow`, and fails if that leaves any of its samples unused. */
export const following = (path, follow) => async (t) => {
  const page = new Page(path);
  await follow(t, page);
  assert.deepEqual(page.samples, [], `${path} has samples that no test runs`);
};

/** In output that a page shows, "…" stands for any text. */
export function assertShows(output, shown) {
  const parts = shown.trim().split("…");
  const pattern = parts.map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")).join("[^]*");
  assert.match(output.trim(), RegExp(`^${pattern}$`));
}

/** Gives all but the last line of a sample, and its last line. */
export const splitOffLastLine = (sample) => sample.trim().split(/\n(?=.*$)/);

/** A reader's shell in that folder, with the agent under test on its PATH. */
export function terminalIn(t, cwd) {
  const bin = new Folder({ agent: `#!/bin/sh\nexec ${AGENT.map((word) => `'${word}'`).join(" ")} "$@"\n` });
  chmodSync(bin.at("agent"), 0o755);
  const env = { PATH: `${bin.path}:${process.env.PATH}` };
  const shell = (script) => new Process(t, ["bash", "-eo", "pipefail", "-c", script], { cwd, env });
  return {
    /** Starts one command that goes on until the test ends. */
    start: (command) => shell(`exec ${command}`),
    /** Runs commands that must all succeed, and gives what they print. */
    async run(script) {
      const commands = shell(script);
      assert.equal(await commands.exited, 0, `${script}\n${commands.output}`);
      return commands.stdout;
    },
  };
}
