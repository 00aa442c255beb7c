import { cpus, totalmem } from "node:os";
import { fileURLToPath } from "node:url";
import { Folder, start } from "../../tests/support/agent.mjs";

export const contractAt = (name) => fileURLToPath(new URL(`${name}.mjs`, import.meta.url));

export const MACHINE = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`;

/** Lends the tests' support code the `after` hook that a test would give it. */
export async function scoped(use) {
  const cleanups = [];
  try {
    return await use({ after: (cleanup) => cleanups.push(cleanup) });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

export function startAgent(t, server, settings) {
  const folder = new Folder().configure(server.address, { contract: contractAt("contract"), ...settings });
  return { folder, agent: start(t, folder) };
}

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
