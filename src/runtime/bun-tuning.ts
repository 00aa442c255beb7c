/**
 * Left alone, Bun lets the heap reach six times what is alive before it collects the old generation. With these options
 * it is under three times. Bun reads them only from the environment, as the process starts.
 */
export const TUNING = { BUN_JSC_heapGrowthMaxIncrease: "1", BUN_JSC_minEdenToOldGenerationRatio: "0.45" };
