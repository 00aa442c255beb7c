export interface CaseResult {
  readonly name: string;
  readonly durationMs: number;
  /** Empty if it passed. */
  readonly failure: string;
  readonly logs: string;
}

/** XML 1.0 has no way to write most control characters, not even as references. */
function xml(text: string): string {
  return text
    .toWellFormed()
    .replace(/[^\t\n\r -\uFFFD]/g, "\uFFFD")
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function renderJunit(suite: string, results: readonly CaseResult[]): string {
  const seconds = (ms: number) => (ms / 1000).toFixed(3);
  const cases = results.map(({ name, durationMs, failure, logs }) => {
    const failed =
      failure && `<failure message="${xml(failure.split("\n")[0] ?? "")} differs">${xml(failure)}</failure>`;
    const output = logs && `<system-out>${xml(logs)}</system-out>`;
    return `    <testcase name="${xml(name)}" classname="${xml(suite)}" time="${seconds(durationMs)}">${failed}${output}</testcase>`;
  });
  const failures = results.filter(({ failure }) => failure).length;
  const time = seconds(results.reduce((sum, { durationMs }) => sum + durationMs, 0));
  const totals = `tests="${results.length}" failures="${failures}" errors="0" time="${time}"`;
  return `<?xml version="1.0" encoding="UTF-8"?>
<testsuites ${totals}>
  <testsuite name="${xml(suite)}" ${totals}>
${cases.join("\n")}
  </testsuite>
</testsuites>
`;
}
