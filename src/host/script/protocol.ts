// How `"$PRIME_AGENT" state …`, run by a script, reaches the agent: one connection, with one line of JSON each way.
import type { StateCall } from "../messages.ts";

/** The variable that holds "SOCKET TOKEN". The token is that of one attempt, and dies with it. */
export const CALL_VARIABLE = "PRIME_AGENT_CALL";

/** The token stands first on the line. */
export interface ScriptCall extends StateCall {
  token: string;
}
