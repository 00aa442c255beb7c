// Builds dist/release, with an archive for each platform and their checksums, and dist/release-notes.md.
// Name platforms to build only those.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ROOT, train } from "./build.mjs";

/** Each platform, with the npm package that holds Bun for it. docs/platforms.md has the details of what was run. */
const PLATFORMS = {
  "linux-x64": { bun: "bun-linux-x64", trial: "All tests" },
  "linux-x64-musl": { bun: "bun-linux-x64-musl", trial: "Module contracts, on Debian's musl" },
  "linux-arm64": { bun: "bun-linux-aarch64", trial: "Module contracts, only under QEMU" },
  "linux-arm64-musl": { bun: "bun-linux-aarch64-musl", trial: "Module contracts, only under QEMU" },
  "windows-x64": { bun: "bun-windows-x64", trial: "Module contracts, only under Wine", isExperimental: true },
  "darwin-x64": { bun: "bun-darwin-x64", trial: "Never run", isExperimental: true },
  "darwin-arm64": { bun: "bun-darwin-aarch64", trial: "Never run", isExperimental: true },
};

const { version, dependencies } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PLATFORMS);
const unknown = wanted.find((platform) => !PLATFORMS[platform]);
if (unknown) throw new Error(`there is no platform ${unknown}; choose from ${Object.keys(PLATFORMS).join(", ")}`);

const archiveOf = (platform) =>
  `prime-agent-${version}-${platform}${PLATFORMS[platform].isExperimental ? "-experimental" : ""}.tar.gz`;

const out = `${ROOT}dist/release`;
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });
const build = await train();

const sums = wanted.map((platform) => {
  const work = mkdtempSync(join(tmpdir(), "prime-agent-release-"));
  const run = (program, ...args) => execFileSync(program, args, { cwd: work, encoding: "utf8" }).trim();
  const ending = platform.startsWith("windows") ? ".exe" : "";
  run("tar", "-xzf", run("npm", "pack", "--silent", `@oven/${PLATFORMS[platform].bun}@${dependencies.bun}`));
  build(
    join(work, `agent${ending}`),
    `--target=bun-${platform}`,
    `--compile-executable-path=${work}/package/bin/bun${ending}`,
  );
  for (const name of ["LICENSE", "README.md"]) copyFileSync(ROOT + name, join(work, name));

  const archive = archiveOf(platform);
  run("tar", "-czf", join(out, archive), `agent${ending}`, "LICENSE", "README.md");
  rmSync(work, { recursive: true });
  return `${createHash("sha256")
    .update(readFileSync(join(out, archive)))
    .digest("hex")}  ${archive}\n`;
});
writeFileSync(join(out, "SHA256SUMS"), sums.join(""));
const rows = wanted.map((platform) => `| \`${archiveOf(platform)}\` | ${PLATFORMS[platform].trial} |\n`);
writeFileSync(
  `${ROOT}dist/release-notes.md`,
  `An archive marked experimental may not work. \`docs/platforms.md\` gives each platform's limits.

| Archive | What was run |
| --- | --- |
${rows.join("")}`,
);
console.log(sums.join(""));
