import { keyFault, limitFault, type StateRequest } from "../transaction/state.ts";
import { allowsKey, allowsPrefix, type Scope } from "../transaction/state-scope.ts";

export const NO_STATE = "state is kept in the journal, which is off; remove `journal: false` from the settings";

/** Why a job with that scope may not make the request, whatever the state holds. Its runner has checked the value. */
export function requestFault(request: StateRequest, scope: Scope): string | undefined {
  if (request.op !== "list") {
    const { key } = request;
    return keyFault(key) ?? (allowsKey(scope, key) ? undefined : outside(`the key ${JSON.stringify(key)}`, scope));
  }
  const { prefix, after = "", limit } = request;
  const fault = limitFault(limit) ?? keyFault(prefix, "prefix") ?? keyFault(after, "key in `after`");
  return fault ?? (allowsPrefix(scope, prefix) ? undefined : outside(`the prefix ${JSON.stringify(prefix)}`, scope));
}

function outside(what: string, scope: Scope): string {
  const allowed = scope.map((value) => `${JSON.stringify(value)} and ${JSON.stringify(`${value}/…`)}`).join(", ");
  return `${what} reaches outside what order_by gives this transaction: ${allowed}`;
}
