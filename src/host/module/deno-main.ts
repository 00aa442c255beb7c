// A module contract's process, when Deno runs our source. Deno analyses all that an entry point may import, which for
// main.ts takes time, and leaves the examples that it embeds as text unable to load as modules.

import { runtime } from "../../runtime/deno.ts";
import { hostMain } from "./main.ts";

await hostMain(runtime, process.argv.slice(2));
