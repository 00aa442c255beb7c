import { parseJsonInput } from "../../author/json-input.ts";
import { replyOf, transactionFrom } from "../../author/transaction.ts";
import { loadConfig } from "../../config/load.ts";
import { MIB, readTextFile } from "../../config/text-file.ts";
import { showAnswer } from "../answer-text.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { localEnvironment, VARIABLE_FLAGS, withLocalEngine } from "../local.ts";

const MAX_INPUT_BYTES = 128 * MIB;

export default command({
  description: "Run the contract once; exit 1 if it fails",
  args: {
    file: {
      type: "positional",
      required: true,
      description: "A transaction or a bare payload as JSON; - for standard input",
    },
    ...VARIABLE_FLAGS,
    ...JSON_FLAG,
  },
  async run({ file, json }, invocation) {
    const config = loadConfig(invocation.sources);
    const text = readTextFile(file, MAX_INPUT_BYTES);
    const input = parseJsonInput(text, file === "-" ? "standard input" : file);
    const transaction = transactionFrom(input, localEnvironment(invocation, config), text);
    const { answer, durationMs } = await withLocalEngine(invocation, config, (engine) => engine.run(transaction));
    print(json ? JSON.stringify(replyOf(answer)) : showAnswer(answer, durationMs));
    return answer.error ? 1 : 0;
  },
});
