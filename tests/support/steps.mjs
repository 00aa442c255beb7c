// Contracts of every kind that take the same steps.
import { readFileSync } from "node:fs";
import { ON_NODE, setUp } from "./agent.mjs";
import { fixture } from "./prime.mjs";
import { until } from "./wait.mjs";

const text = (name) => readFileSync(fixture(`steps/${name}`), "utf8");

export const STEP_MODULE = { files: { "process.js": text("process.mjs") } };
const OTHER_KINDS = {
  "plain Python": { files: { "process.py": text("plain.py") } },
  "async Python": { files: { "process.py": text("async.py") } },
  script: { files: { "process.sh": text("process.sh") } },
};
export const STEP_KINDS = { module: STEP_MODULE, ...(!ON_NODE && OTHER_KINDS) };

export const QUICK_RETRIES = { max_attempts: 3, retry_delay_seconds: 0.02 };

/** What the actions have noted in that folder. */
export function actionsIn(folder) {
  const notes = () => folder.notes.filter(([what]) => what === "act");
  const acts = () => notes().map(([, name]) => name);
  return {
    acts,
    keysOf: (wanted) => notes().flatMap(([, name, key]) => (name === wanted ? key : [])),
    acted: (name) => until(() => acts().includes(name), `the action of ${name}`),
  };
}

export async function setUpSteps(t, kind = STEP_MODULE, settings = {}) {
  const scene = await setUp(t, { files: kind.files, settings: { ...QUICK_RETRIES, ...settings } });
  return { ...scene, ...actionsIn(scene.folder) };
}
