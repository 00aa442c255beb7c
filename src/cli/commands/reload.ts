import { note, oneLine } from "../../runtime/output.ts";
import { control } from "../control.ts";
import { command } from "../invocation.ts";
import { findTarget, withServiceHere } from "../target.ts";

export default command({
  description: "Have the running agent load its config and contract again; exit 1 if it refuses",
  async run(_args, invocation) {
    const status = await control(invocation, "reload", {});
    const { service } = findTarget(invocation);
    if (service && !withServiceHere(invocation).service) {
      const { unit, contract } = service.places;
      note(oneLine(`${unit}.service reads its copies in ${contract}; to take up an edit here, install it again`));
    }
    return status;
  },
});
