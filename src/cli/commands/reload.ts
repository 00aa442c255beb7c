import { control } from "../control.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Have the running agent load its config and contract again; exit 1 if it refuses",
  run: (_args, invocation) => control(invocation, "reload", {}),
});
