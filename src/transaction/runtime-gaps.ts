// Recognises the errors that mean that the built-in runtime lacks something that Node has.

const MISSING_ALGORITHM =
  /UNSUPPORTED_ALGORITHM|UNKNOWN_GROUP|DECODE_ERROR|Failed to get EC_GROUP|ERR_CRYPTO_(UNKNOWN_CIPHER|INVALID_(DIGEST|CURVE|JWK))|Unknown cipher|Invalid digest|Digest method not supported|Failed to (read asymmetric key|create key using named curve)|Invalid (EC curve name|JWK data)|Unrecognized algorithm name|[Uu]nsupported (named )?(curve|algorithm|digest|key type)/;
const MISSING_ADDON =
  /ERR_DLOPEN_FAILED|\.node\b.*(undefined symbol|ELF|too short|shared object|self-register)|NODE_MODULE_VERSION|napi_register_module|No native build was found|Could not locate the bindings file|not (yet )?(implemented|supported) in (Bun|Deno)|ERR_NOT_IMPLEMENTED/;

export const TRY_NODE = "if this works on Node, set contract_runtime: node";

/** The text of a module contract's error, with a pointer to contract_runtime where that may mend it. */
export function withRuntimeAdvice(text: string, error: unknown): string {
  if (!(process.versions.bun || process.versions.deno) || text.includes("contract_runtime")) return text;
  const clues = [text];
  // A library may have wrapped the runtime's error in its own.
  for (let link = error; link instanceof Error && clues.length < 8; link = link.cause) {
    clues.push(`${String((link as { code?: unknown }).code)} ${link.message}`);
  }
  const all = clues.map((clue) => clue.slice(0, 4096)).join("\n");
  const lack = MISSING_ALGORITHM.test(all) ? "algorithm" : MISSING_ADDON.test(all) ? "addon or feature" : undefined;
  return lack ? `${text} (the built-in runtime may lack this ${lack}; ${TRY_NODE})` : text;
}
