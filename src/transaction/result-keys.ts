// Notices a result whose keys are misnamed, which would otherwise read as a success with something left out.

export type ChainFlag = "outputToChain" | "output_to_chain" | "OUTPUT_TO_CHAIN";

const DATA_SYNONYM = /^(data|result|output|response|payload|body|value)(s|json|data)?$/;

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
  if ((result.data !== undefined && result.data !== null) || result.error) return undefined;
  const suspects = others.filter((key) => !spellsChainFlag(key));
  if (result.data === undefined) return suspects[0];
  // A null may be meant, as in a result that only explains why there is nothing to put on chain.
  return suspects.find((key) => result[key] !== null && (result[flag] === true || DATA_SYNONYM.test(bare(key))));
}
