// Deno runs this in each of a contract's worker threads, before the thread's own code.
import { runtime } from "../../runtime/deno.ts";
import { prepareWorker } from "./thread-setup.ts";

prepareWorker(runtime);
