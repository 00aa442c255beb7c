import { toJsonSchema } from "@valibot/to-json-schema";
import { KEYS, SETTINGS, type Setting } from "./settings.ts";

/** A JSON Schema of the config file, for editors. Nothing is required, because another layer may supply it. */
export function configJsonSchema(): object {
  const properties = Object.fromEntries(
    KEYS.map((key) => {
      const { kind, about, fallback }: Setting = SETTINGS[key];
      const { $schema: _, ...schema } = toJsonSchema(kind.schema, { ignoreActions: ["check"] });
      // Text is kept as typed, so an id or a port that looks like a number needs no quotes.
      const loosened = schema.type === "string" && !schema.enum ? { type: ["string", "number"] } : {};
      return [key, { description: about, ...schema, ...loosened, default: fallback }];
    }),
  );
  const contexts = {
    description: "Named overlays of any settings, chosen with --context",
    type: "object",
    additionalProperties: { $ref: "#" },
  };
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "prime-agent settings",
    type: "object",
    properties: { ...properties, contexts },
  };
}
