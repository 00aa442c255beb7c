import { ConfigError } from "../../config/error.ts";
import { readDespiteFaults } from "../../config/faulty.ts";
import { KEYS } from "../../config/settings.ts";
import { note, oneLine } from "../../runtime/output.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { withServiceHere } from "../target.ts";

export default command({
  description: "Show each setting in force, and where it came from",
  args: {
    ...JSON_FLAG,
    schema: { type: "boolean", description: "Print a JSON Schema of the config file, for editors" },
  },
  async run({ json, schema }, invocation) {
    if (schema) {
      const { configJsonSchema } = await import("../../config/json-schema.ts");
      print(JSON.stringify(configJsonSchema(), null, 2));
      return 0;
    }
    const { settings, origins, warnings, faults } = readDespiteFaults(withServiceHere(invocation).sources);
    for (const warning of warnings) note(`warning: ${oneLine(warning)}`);
    const rows = KEYS.map((key) => {
      const value = key === "api_key" && settings.api_key ? "********" : (settings[key] ?? null);
      return [key, { value, source: origins[key] ?? "default" }] as const;
    });
    if (json) print(JSON.stringify(Object.fromEntries(rows), null, 2));
    for (const [key, { value, source }] of json ? [] : rows) {
      const text = value === null ? "-" : typeof value === "string" ? value : JSON.stringify(value);
      print(oneLine(`${key.padEnd(28)} ${text.padEnd(32)} ${source}`));
    }
    if (faults.length > 0) throw new ConfigError(...faults);
    return 0;
  },
});
