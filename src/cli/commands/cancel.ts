import { control } from "../control.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Stop an unanswered transaction, and fail it for good; exit 1 if the agent does not hold it",
  args: { id: { type: "positional", required: true, description: "The transaction's id" } },
  run: ({ id }, invocation) => control(invocation, "cancel", { transactionId: id }),
});
