/** Something the user wrote cannot be loaded: settings, a schema, a contract. Trying again will not help; exit 78. */
export class ConfigError extends Error {
  constructor(...faults: string[]) {
    super(faults.join("\n"));
  }
}
