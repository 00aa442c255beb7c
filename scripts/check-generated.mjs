// Fails if gen/ is not what Buf makes of proto/.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const fresh = mkdtempSync(join(tmpdir(), "prime-agent-gen-"));
try {
  execFileSync("buf", ["generate", "--output", fresh], { stdio: "inherit" });
  execFileSync("diff", ["-ru", "gen", join(fresh, "gen")], { stdio: "inherit" });
  console.log("gen/ matches proto/");
} catch {
  console.error("gen/ does not match proto/; run `npm run generate`");
  process.exitCode = 1;
} finally {
  rmSync(fresh, { recursive: true });
}
