/** The script's call is wrong; exit 2. */
export class UsageError extends Error {}
