/** How often each notable thing happened, so that a test can tell that the sequences reach them all. */
export const seen = {};

export function note(what) {
  seen[what] = (seen[what] ?? 0) + 1;
}
