// Deno runs this in each of a contract's worker threads, before the thread's own code.
import { runtime } from "../../runtime/deno.ts";
import { holdEarlyMessages } from "../../runtime/deno-messages.ts";
import { prepareWorker } from "./thread-setup.ts";

export const onLoaded = holdEarlyMessages();
prepareWorker(runtime);
