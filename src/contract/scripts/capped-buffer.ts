/** Keeps the start of a stream and counts the rest. */
export class CappedBuffer {
  size = 0;
  #chunks: Uint8Array[] | undefined = [];

  constructor(private readonly maxBytes: number) {}

  get overflowed(): boolean {
    return this.size > this.maxBytes;
  }

  add = (chunk: Uint8Array): void => {
    if (this.size < this.maxBytes) this.#chunks?.push(Buffer.from(chunk.subarray(0, this.maxBytes - this.size)));
    this.size += chunk.length;
  };

  peek(): string {
    return Buffer.concat(this.#chunks ?? []).toString();
  }

  /** Gives the text, and keeps nothing from then on. */
  take(): string {
    const text = this.peek();
    this.#chunks = undefined;
    return text;
  }
}
