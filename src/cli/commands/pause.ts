import { control } from "../control.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Have the running agent start no more transactions, until `agent resume`",
  run: (_args, invocation) => control(invocation, "pause", {}),
});
