import { maskedHistory, plainHistory, wholeHistory } from "../../author/history.ts";
import { exceedsWithoutLayout, parseJsonInput } from "../../author/json-input.ts";
import { replyOf, transactionFrom } from "../../author/transaction.ts";
import { maskedWrite, plainWrite } from "../../author/writes.ts";
import { loadConfig } from "../../config/load.ts";
import { MIB, readTextFile } from "../../config/text-file.ts";
import { Secrets } from "../../transaction/secrets.ts";
import { showAnswer } from "../answer-text.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { localEnvironment, STATE_FLAG, VARIABLE_FLAGS, withLocalEngine } from "../local.ts";

const MAX_INPUT_BYTES = 128 * MIB;

export default command({
  description: "Run one transaction, with its retries; exit 1 if it fails",
  args: {
    file: {
      type: "positional",
      required: true,
      description: "A transaction or a bare payload as JSON; - for standard input",
    },
    ...VARIABLE_FLAGS,
    ...STATE_FLAG,
    ...JSON_FLAG,
  },
  async run({ file, json }, invocation) {
    const config = loadConfig(invocation.sources);
    const text = readTextFile(file, MAX_INPUT_BYTES);
    const environment = localEnvironment(invocation, config);
    // Parsing takes many times the text's memory. Unparsed, an oversize one gets the engine's usual refusal.
    const transaction = exceedsWithoutLayout(text, config.settings.max_transaction_bytes)
      ? { transactionId: crypto.randomUUID(), transactionJson: text, ...environment }
      : transactionFrom(parseJsonInput(text, file === "-" ? "standard input" : file), environment, text);
    const raw = await withLocalEngine(invocation, config, (engine) => engine.run(transaction));
    const secrets = Secrets.of(transaction.secrets);
    const writes = raw.writes?.map((write) => maskedWrite(write, secrets));
    const run = { ...raw, writes, history: raw.history && maskedHistory(raw.history, secrets) };
    print(
      json
        ? JSON.stringify({
            ...replyOf(run.answer),
            writes: writes?.map(plainWrite),
            ...plainHistory(wholeHistory(run)),
          })
        : showAnswer(run),
    );
    return run.answer.error ? 1 : 0;
  },
});
