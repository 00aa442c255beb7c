/** For synchronous code that polls a descriptor. Nothing else runs on this thread meanwhile. */
export function blockThread(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
