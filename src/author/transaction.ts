import type { Settings } from "../config/settings.ts";
import { isJsonObject, parseExact } from "../transaction/exact-json.ts";
import type { Answer, Transaction, Variables } from "../transaction/types.ts";

/** What Prime would send with each transaction. */
export type Environment = Pick<Transaction, "envVars" | "secrets">;

export function standardVariables({ chain_id, smart_contract_id }: Settings, name: string): Variables {
  return {
    TZ: "UTC",
    ENVIRONMENT: "local",
    INTERNAL_ID: "local",
    DRAGONCHAIN_ID: chain_id ?? "local-chain",
    DRAGONCHAIN_ENDPOINT: "http://chain.invalid",
    SMART_CONTRACT_ID: smart_contract_id ?? "local-contract",
    SMART_CONTRACT_NAME: name,
  };
}

/** A whole transaction goes on as `text` has it, byte for byte. Anything else is a payload, and gets a header. */
export function transactionFrom(input: unknown, environment: Environment, text = JSON.stringify(input)): Transaction {
  const fields = isJsonObject(input) && "payload" in input ? input : undefined;
  if (fields && isJsonObject(fields.header)) {
    const id = fields.header.txn_id;
    return {
      transactionId: typeof id === "string" && id ? id : crypto.randomUUID(),
      transactionJson: text,
      ...environment,
    };
  }
  const isEnvelope = fields && Object.keys(fields).every((key) => key === "payload" || key === "version");
  const { DRAGONCHAIN_ID: dc_id, SMART_CONTRACT_NAME: txn_type } = environment.envVars;
  const transactionId = crypto.randomUUID();
  const timestamp = String(Math.floor(Date.now() / 1000));
  const header = { tag: "", dc_id, txn_id: transactionId, block_id: null, txn_type, timestamp, invoker: "" };
  const transactionJson = JSON.stringify({ version: "1", header, payload: isEnvelope ? fields.payload : input });
  return { transactionId, transactionJson, ...environment };
}

/** An answer as `POST /tx` and `invoke --json` give it. */
export function replyOf({ transactionId, resultJson, outputToChain, logs, error }: Answer) {
  return { transaction_id: transactionId, result: resultOf(resultJson), output_to_chain: outputToChain, logs, error };
}

/** Null for no data. What another client sent may not be JSON, and is then given as text. */
export function resultOf(resultJson: string): unknown {
  try {
    return resultJson === "" ? null : parseExact(resultJson);
  } catch {
    return resultJson;
  }
}
