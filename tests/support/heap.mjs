/** The live heap after a full collection. Deno needs --v8-flags=--expose-gc. */
export function heapMb() {
  if (globalThis.Bun) Bun.gc(true);
  // V8 frees the memory of buffers one collection late.
  else for (let i = 0; i < 2; i++) globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + (globalThis.Bun ? 0 : external)) / 2 ** 20;
}
