// How `"$PRIME_AGENT" state …` and `step …`, run by a script, reach the agent: one connection for each call, with one line
// of JSON each way. The attempt's token stands first on the line.
import type { StateCall, StepCall } from "../messages.ts";

/** The variable that holds "SOCKET TOKEN". The token is that of one attempt, and dies with it. */
export const CALL_VARIABLE = "PRIME_AGENT_CALL";
/** Set for a step's command, to the step's name as JSON. */
export const STEP_VARIABLE = "PRIME_AGENT_STEP";

export type ScriptCall = ({ type: "state" } & StateCall) | ({ type: "step" } & StepCall);
