import * as v from "valibot";
import type { ScalarTag } from "yaml";
import { ConfigError } from "../config/error.ts";
import { nearMiss } from "../config/near-miss.ts";
import { MIB } from "../config/text-file.ts";
import { readYamlFile } from "../config/yaml-file.ts";
import type { ScratchState } from "../journal/scratch-state.ts";
import { exactDigits, isJsonObject, parseExact } from "../transaction/exact-json.ts";
import type { Answer } from "../transaction/types.ts";
import { checkState, entryFault, type NamedValues, NUMBER_TAGS } from "./case-state.ts";
import { type Difference, diff } from "./diff.ts";
import { resultOf } from "./transaction.ts";

const MAX_FILE_BYTES = 32 * MIB;

/** A number keeps its digits, and what only YAML would call one, such as 007 or 0x1F, stays text. */
const EXACT_NUMBER: ScalarTag = {
  tag: "tag:yaml.org,2002:float",
  default: true,
  test: /^[-+]?\.?\d[\w.+-]*$/,
  resolve: (text) => (/^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(text) ? parseExact(text) : text),
};

const text = v.pipe(
  v.unknown(),
  v.transform(
    (value) => exactDigits(value) ?? (typeof value === "number" || typeof value === "boolean" ? String(value) : value),
  ),
  v.string("must be text"),
);
const part = v.pipe(text, v.nonEmpty("must not be empty"));
const variables = v.nullish(v.record(v.string(), text, "must map names to values"), {});
const namedValues = v.optional(v.custom<NamedValues>(isJsonObject, "must map keys to values; {} is an empty state"));

const namedSteps = v.optional(v.custom<NamedValues>(isJsonObject, "must map the names of steps to their values"));

const EXPECTATIONS = {
  result: v.optional(v.unknown()),
  result_contains: v.optional(
    v.custom((value) => isJsonObject(value) && Object.keys(value).length > 0, "must have at least one key"),
  ),
  state: namedValues,
  output_to_chain: v.optional(v.boolean("must be true or false")),
  error: v.optional(v.union([v.boolean(), text], "must be true, false or a part of the message")),
  logs: v.optional(
    v.union(
      [part, v.pipe(v.array(part), v.nonEmpty("must not be empty"))],
      "must be a part of the logs, or a list of parts",
    ),
  ),
};
const NOTHING = `must hold at least one of ${Object.keys(EXPECTATIONS).join(", ")}: this case expects nothing`;
const CASE = {
  name: part,
  input: v.unknown(),
  env: variables,
  secrets: variables,
  state: namedValues,
  steps: namedSteps,
  expect: v.pipe(
    v.strictObject(EXPECTATIONS, NOTHING),
    v.check((expect) => Object.keys(expect).length > 0, NOTHING),
  ),
};
const NO_CASES = "must be a list of at least one case";
const FILE = v.strictObject(
  {
    env: variables,
    secrets: variables,
    state: namedValues,
    steps: namedSteps,
    cases: v.pipe(v.array(v.strictObject(CASE, "must be a case"), NO_CASES), v.nonEmpty(NO_CASES)),
  },
  `has no cases: \`cases\` ${NO_CASES}`,
);

export type Case = v.InferOutput<typeof FILE>["cases"][number] & { readonly place: string };

/** `state` is set once, before the first case. */
export function readCases(path: string): { state: NamedValues | undefined; cases: Case[] } {
  const file = readYamlFile(path, { schema: "core", tags: [EXACT_NUMBER, ...NUMBER_TAGS], maxBytes: MAX_FILE_BYTES });
  const parsed = v.safeParse(FILE, file.value);
  if (!parsed.success) {
    const faults = parsed.issues.map((issue) => {
      const keys = (issue.path ?? []).map(({ key }) => key as string | number);
      return `${file.locate(keys)}: ${explain(issue, String(keys.at(-1) ?? "the file"))}`;
    });
    throw new ConfigError(...faults.slice(0, 20));
  }
  const { env, secrets, state, steps, cases } = parsed.output;
  const refuseBadValues = (values: NamedValues = {}, ...above: (string | number)[]) => {
    for (const [key, value] of Object.entries(values)) {
      const fault = entryFault(key, value);
      if (fault) throw new ConfigError(`${file.locate([...above, key])}: ${fault}`);
    }
  };
  for (const part of ["state", "steps"] as const) {
    refuseBadValues(parsed.output[part], part);
    for (const [index, one] of cases.entries()) refuseBadValues(one[part], "cases", index, part);
  }
  const placed = cases.map((one, index) => ({
    ...one,
    env: { ...env, ...one.env },
    secrets: { ...secrets, ...one.secrets },
    steps: (steps ?? one.steps) && { ...steps, ...one.steps },
    place: file.locate(["cases", index]),
  }));
  return { state, cases: placed };
}

function explain(issue: v.BaseIssue<unknown>, key: string): string {
  if (issue.path?.at(-1)?.origin !== "key") return `${key} ${issue.message}`;
  if (issue.expected !== "never") return key === "expect" ? `expect ${NOTHING}` : `${key} is missing`;
  const meant = nearMiss(key, ["cases", ...Object.keys(CASE), ...Object.keys(EXPECTATIONS)]);
  return `${key} does not belong here${meant && meant !== key ? `; did you mean ${meant}?` : ""}`;
}

/** How an answer falls short of a case. An error that the case does not expect always counts. */
export function check({ expect }: Case, answer: Answer, state: ScratchState): Difference[] {
  const { error = false, logs = [], output_to_chain = answer.outputToChain } = expect;
  const errorAsExpected =
    typeof error === "string" && error ? answer.error.includes(error) : !!error === !!answer.error;
  if (!errorAsExpected) {
    const expected = error === true ? "any error" : error || undefined;
    return [
      {
        path: typeof error === "string" ? "error (a part of it)" : "error",
        expected,
        actual: answer.error || undefined,
      },
    ];
  }
  const result = resultOf(answer.resultJson);
  const missingLogs = [logs].flat().filter((wanted) => !answer.logs.includes(wanted));
  return [
    ...("result" in expect ? diff(["result"], expect.result, result) : []),
    ...("result_contains" in expect ? diff(["result"], expect.result_contains, result, { partial: true }) : []),
    ...(expect.state ? checkState(state, expect.state) : []),
    ...diff(["output_to_chain"], output_to_chain, answer.outputToChain),
    ...missingLogs.map((expected) => ({ path: "logs (a part of them)", expected, actual: answer.logs })),
  ];
}
