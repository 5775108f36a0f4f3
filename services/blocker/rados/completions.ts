import { Socket, type SocketConstructorOpts } from "node:net";
import koffi from "koffi";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Librados, Pointer } from "./librados.ts";

const O_CLOEXEC = 0o2000000;
const UNBUFFERED = 2;

/**
 * Turns librados's completions into promises. A callback into JavaScript would stop librados's thread
 * until the event loop had run it, once for each operation. So the callback is libc's `fputc`, which
 * takes a completion and a stream as a callback does, and writes one byte to a pipe that the loop watches.
 */
export class Completions {
  static #shared: Completions | undefined;
  readonly #rados: Librados;
  readonly #pending = new Map<Pointer, (result: number) => void>();
  readonly #callback: Pointer;
  readonly #stream: Pointer;
  readonly #pipe: Socket;

  /** There is one, and it is never closed, since a callback may run after its result has been taken. */
  static of(rados: Librados): Completions {
    return (Completions.#shared ??= new Completions(rados));
  }

  private constructor(rados: Librados) {
    this.#rados = rados;
    const libc = koffi.load(null);
    const ends = new Int32Array(2);
    if (libc.func("int pipe2(void *, int)")(ends, O_CLOEXEC) !== 0)
      throw new ArchipelagoError("io", "cannot make a pipe for librados; raise the limit on open files");
    this.#stream = libc.func("uintptr_t fdopen(int, str)")(ends[1], "w") as Pointer;
    libc.func("int setvbuf(uintptr_t, void *, int, size_t)")(this.#stream, null, UNBUFFERED, 0);
    this.#callback = libc.func("uintptr_t dlsym(void *, str)")(null, "fputc") as Pointer;
    const onread = { buffer: Buffer.alloc(4096), callback: () => this.#collect() };
    this.#pipe = new Socket({ fd: ends[0], writable: false, onread } as SocketConstructorOpts);
    this.#pipe.resume().unref();
  }

  /** Gives the result of the operation that `start` starts. */
  run(start: (completion: Pointer) => number): Promise<number> {
    const made: [Pointer] = [0];
    this.#rados.newCompletion(this.#stream, this.#callback, made);
    const [completion] = made;
    const refusal = start(completion);
    if (refusal < 0) {
      this.#rados.freeCompletion(completion);
      return Promise.resolve(refusal);
    }
    if (this.#pending.size === 0) this.#pipe.ref();
    return new Promise((resolve) => this.#pending.set(completion, resolve));
  }

  #collect(): true {
    for (const [completion, resolve] of this.#pending) {
      if (!this.#rados.isComplete(completion)) continue;
      this.#pending.delete(completion);
      resolve(this.#rados.resultOf(completion));
      this.#rados.freeCompletion(completion);
    }
    if (this.#pending.size === 0) this.#pipe.unref();
    return true;
  }
}
