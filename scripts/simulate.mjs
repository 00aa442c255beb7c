// The long simulation of the engine: `npm run simulate -- [seed] [sequences]`.
import { Rules } from "../tests/simulation/rules.mjs";
import { simulate } from "../tests/simulation/simulate.mjs";

const [seed = Date.now() % 2 ** 31, sequences = 200_000] = process.argv.slice(2).map(Number);
await simulate({ seed, sequences, longest: 200 });
console.log(`seed ${seed}: the engine kept its promises through ${sequences} sequences`);
console.table(Rules.seen);
