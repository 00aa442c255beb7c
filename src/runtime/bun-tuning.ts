/** Bun reads these only from the environment, as the process starts. */
export const TUNING = {
  // Left alone, Bun lets the heap reach six times what is alive before it collects the old generation. With these two it
  // is under three times.
  BUN_JSC_heapGrowthMaxIncrease: "1",
  BUN_JSC_minEdenToOldGenerationRatio: "0.45",
  // This spares a thread that keeps a megabyte of pages ready for the heap.
  BUN_JSC_useWarmUpMarkedBlocks: "0",
};

/** While a daemon starts, code has to run this many times as often to be compiled. Most of it never runs again. */
export const JIT_RELUCTANCE_AT_START = 50;
