// The long simulation of the engine: `npm run simulate -- [seed] [sequences]`.
import { seen } from "../tests/simulation/seen.mjs";
import { simulate } from "../tests/simulation/simulate.mjs";

const [seed = Date.now() % 2 ** 31, sequences = 100_000] = process.argv.slice(2).map(Number);
await simulate({ seed, sequences, longest: 200 });
console.log(`seed ${seed}: the engine kept its promises through ${sequences} sequences`);
console.table(seen);
