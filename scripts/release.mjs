// Builds dist/release: one archive for each platform, and their checksums. Name platforms to build only those.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build, ROOT, train } from "./build.mjs";

/** Each platform, with the npm package that holds Bun for it. */
const PLATFORMS = {
  "linux-x64": "bun-linux-x64",
  "linux-arm64": "bun-linux-aarch64",
  "linux-x64-musl": "bun-linux-x64-musl",
  "linux-arm64-musl": "bun-linux-aarch64-musl",
  "darwin-x64": "bun-darwin-x64",
  "darwin-arm64": "bun-darwin-aarch64",
  "windows-x64": "bun-windows-x64",
};

const { version, dependencies } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PLATFORMS);
const unknown = wanted.find((platform) => !PLATFORMS[platform]);
if (unknown) throw new Error(`there is no platform ${unknown}; choose from ${Object.keys(PLATFORMS).join(", ")}`);

const out = `${ROOT}dist/release`;
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });
train();

const sums = wanted.map((platform) => {
  const work = mkdtempSync(join(tmpdir(), "prime-agent-release-"));
  const run = (program, ...args) => execFileSync(program, args, { cwd: work, encoding: "utf8" }).trim();
  const ending = platform.startsWith("windows") ? ".exe" : "";
  run("tar", "-xzf", run("npm", "pack", "--silent", `@oven/${PLATFORMS[platform]}@${dependencies.bun}`));
  build(
    join(work, `agent${ending}`),
    `--target=bun-${platform}`,
    `--compile-executable-path=${work}/package/bin/bun${ending}`,
  );
  for (const name of ["LICENSE", "README.md"]) copyFileSync(ROOT + name, join(work, name));

  const archive = `prime-agent-${version}-${platform}.tar.gz`;
  run("tar", "-czf", join(out, archive), `agent${ending}`, "LICENSE", "README.md");
  rmSync(work, { recursive: true });
  return `${createHash("sha256")
    .update(readFileSync(join(out, archive)))
    .digest("hex")}  ${archive}\n`;
});
writeFileSync(join(out, "SHA256SUMS"), sums.join(""));
console.log(sums.join(""));
