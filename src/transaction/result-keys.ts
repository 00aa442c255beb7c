// Notices a result whose keys are misnamed, which would otherwise read as a success with something left out.

export type ChainFlag = "outputToChain" | "output_to_chain" | "OUTPUT_TO_CHAIN";

const bare = (key: string) => key.toLowerCase().replace(/[^a-z]/g, "");

/** The chain flag in any case, and with any separators. */
export function spellsChainFlag(key: string): boolean {
  return bare(key) === "outputtochain";
}

/** Why the result cannot stand, given the keys that it has beyond `data`, `error` and the flag. */
export function misnamedKey(result: Record<string, unknown>, others: string[], flag: ChainFlag): string | undefined {
  const flagLike = others.find((key) =>
    flag in result
      ? spellsChainFlag(key) && result[key] !== result[flag]
      : spellsChainFlag(key) || (typeof result[key] === "boolean" && /chain|^output/.test(bare(key))),
  );
  if (flagLike !== undefined) return flagLike;
  const lacksData = result.data === undefined && !result.error;
  return lacksData ? others.find((key) => !spellsChainFlag(key)) : undefined;
}
