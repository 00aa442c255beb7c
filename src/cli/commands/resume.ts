import { control } from "../control.ts";
import { command } from "../invocation.ts";

export default command({
  description: "Have a paused agent start transactions again",
  run: (_args, invocation) => control(invocation, "resume", {}),
});
