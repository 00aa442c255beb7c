import { execFileSync } from "node:child_process";

/** Changes a database behind the agent's back. Node 20 has no SQLite of its own. */
export function runSql(path, sql) {
  execFileSync("python3", [
    "-c",
    "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(sys.argv[2])",
    path,
    sql,
  ]);
}
