/** What a socket has delivered, to be taken in the pieces that a protocol wants. */
export class ByteQueue {
  readonly #chunks: Buffer[] = [];
  #length = 0;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
  }

  /** Nothing until there are that many. Copies only what spans chunks. */
  take(count: number): Buffer | undefined {
    if (count > this.#length) return undefined;
    this.#length -= count;
    const parts: Buffer[] = [];
    for (let missing = count; missing > 0;) {
      const chunk = this.#chunks[0]!;
      parts.push(chunk.subarray(0, missing));
      if (chunk.length > missing) this.#chunks[0] = chunk.subarray(missing);
      else this.#chunks.shift();
      missing -= chunk.length;
    }
    return parts.length === 1 ? parts[0] : Buffer.concat(parts, count);
  }
}
