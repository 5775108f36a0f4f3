import { Signal } from "../../common/platform/signal.ts";

export const OPERATIONS_MAX = 256;
export const BYTES_MAX = 64 * 1024 * 1024;

/** Bounds the work that is under way, in number and in bytes. The rest waits in the order of its arrival. */
export class Admission {
  readonly #waiting: { readonly bytes: number; readonly admit: () => void }[] = [];
  readonly #left = new Signal();
  #count = 0;
  #bytes = 0;

  #fits(bytes: number): boolean {
    return this.#count === 0 || (this.#count < OPERATIONS_MAX && this.#bytes + bytes <= BYTES_MAX);
  }

  #take(bytes: number): void {
    this.#count++;
    this.#bytes += bytes;
  }

  async run<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    if (this.#waiting.length === 0 && this.#fits(bytes)) this.#take(bytes);
    else await new Promise<void>((admit) => this.#waiting.push({ bytes, admit }));
    try {
      return await work();
    } finally {
      this.#count--;
      this.#bytes -= bytes;
      for (let next; (next = this.#waiting[0]) && this.#fits(next.bytes); this.#waiting.shift()) {
        this.#take(next.bytes);
        next.admit();
      }
      this.#left.notify();
    }
  }

  async untilIdle(): Promise<void> {
    while (this.#count > 0) await this.#left.wait();
  }
}
