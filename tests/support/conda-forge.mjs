import { spawnSync } from "node:child_process";
import { Folder } from "./agent.mjs";

/** Installs a package of conda-forge, such as "nodejs=24.16.0", and gives the temporary folder that holds it. */
export function fromCondaForge(spec) {
  const prefix = new Folder().at("prefix");
  const args = ["create", "--quiet", "--yes", "--prefix", prefix, "--override-channels", "-c", "conda-forge", spec];
  const { status, stderr, error } = spawnSync("micromamba", args, { encoding: "utf8" });
  if (error) throw new Error(`these tests need micromamba on the PATH, to install ${spec}: ${error.message}`);
  if (status !== 0) throw new Error(`micromamba could not install ${spec}: ${stderr}`);
  return prefix;
}
