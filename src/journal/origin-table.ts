import type { DatabaseSync } from "node:sqlite";
import type { JobRecord } from "../engine/types.ts";
import { digestOfOrigin } from "./format.ts";
import type { Owner } from "./state-table.ts";

export interface StoredOrigin extends Pick<JobRecord, "envVarsJson" | "contractVersion"> {
  readonly id: number;
  readonly digest: string;
}

/** What consecutive records have in common, stored once for all of them. Its caller begins and commits the SQLite transactions. */
export class OriginTable {
  readonly #sql;

  constructor(
    database: DatabaseSync,
    private readonly owner: Owner,
  ) {
    this.#sql = {
      insert: database.prepare("INSERT INTO origins VALUES (?, ?, ?, ?, ?)"),
      prune: database.prepare("DELETE FROM origins WHERE id < (SELECT max(id) FROM origins WHERE id <= ? + 1)"),
    };
  }

  /** For the record with that seq: the origin of the record before it if that fits, and else a new one. */
  originOf({ envVarsJson, contractVersion }: JobRecord, seq: number, previous: StoredOrigin | undefined): StoredOrigin {
    if (previous?.envVarsJson === envVarsJson && previous.contractVersion === contractVersion) return previous;
    const { chainId: chain_id, contractId: contract_id } = this.owner;
    const origin = { chain_id, contract_id, contract_version: contractVersion ?? null, env_vars: envVarsJson };
    this.#sql.insert.run(seq, chain_id, contract_id, origin.contract_version, envVarsJson);
    return { id: seq, digest: digestOfOrigin(origin), envVarsJson, contractVersion };
  }

  /** Drops those that only the records up to that seq have. The newest always stays, since the next record may share it. */
  prune(throughSeq: number): void {
    this.#sql.prune.run(throughSeq);
  }
}
