import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import { entryPoint } from "../../common/platform/installation.ts";

const THREAD_MAIN = entryPoint("digest-thread");
const THREADS_MAX = Math.min(4, Math.max(2, availableParallelism()));
const IDLE_MS = 30_000;

export interface DigestRequest {
  readonly id: number;
  readonly algorithm: "md5" | "sha256";
  readonly data: Uint8Array | undefined;
  readonly isLast: boolean;
}

class DigestThread {
  // No "error" listener: a thread that dies takes the process with it, and a restart is only a pause.
  readonly worker = new Worker(THREAD_MAIN, { resourceLimits: { maxYoungGenerationSizeMb: 2 } });
  /** Answers come in the order of the requests. */
  readonly waiting: ((digest: string) => void)[] = [];
  streamCount = 0;

  constructor() {
    this.worker.on("message", (digest: string) => {
      this.waiting.shift()!(digest);
      if (this.waiting.length === 0) this.worker.unref();
    });
  }

  get load(): number {
    return this.waiting.length + this.streamCount;
  }

  ask(request: DigestRequest): Promise<string> {
    this.worker.ref();
    this.worker.postMessage(request);
    return new Promise((resolve) => this.waiting.push(resolve));
  }
}

export interface Md5Stream {
  /** Takes effect in the order of the calls. */
  update(data: Buffer): Promise<unknown>;
  /** In hex. It must be called once, also after a failure. */
  end(): Promise<string>;
}

/** Hashes off the event loop, in buffers that the threads share. Threads and buffers exist only while they are in use. */
export class Digests {
  #threads: DigestThread[] = [];
  #spare: Buffer[] = [];
  #userCount = 0;
  #lastId = 0;
  #idleMs = IDLE_MS;
  #timer: NodeJS.Timeout | undefined;

  #enter(): void {
    this.#userCount++;
    clearTimeout(this.#timer);
  }

  #leave(): void {
    if (--this.#userCount > 0) return;
    // A buffer that a thread has seen is freed only when that collects garbage or ends, so both go together.
    this.#timer = setTimeout(() => {
      for (const { worker } of this.#threads) void worker.terminate();
      [this.#threads, this.#spare] = [[], []];
    }, this.#idleMs).unref();
  }

  releaseWhenIdle(): void {
    this.#idleMs = 0;
    if (this.#threads.length === 0) return;
    this.#enter();
    this.#leave();
  }

  /** One object's worth of memory, with anything in it. */
  takeBuffer(): Buffer {
    this.#enter();
    return this.#spare.pop() ?? Buffer.from(new SharedArrayBuffer(OBJECT_BYTES));
  }

  returnBuffer(buffer: Buffer): void {
    this.#spare.push(buffer);
    this.#leave();
  }

  async withBuffer<T>(use: (buffer: Buffer) => Promise<T>): Promise<T> {
    const buffer = this.takeBuffer();
    return use(buffer).finally(() => this.returnBuffer(buffer));
  }

  #idlestThread(): DigestThread {
    const [idlest] = this.#threads.sort((a, b) => a.load - b.load);
    if (idlest && (idlest.load === 0 || this.#threads.length === THREADS_MAX)) return idlest;
    const thread = new DigestThread();
    this.#threads.push(thread);
    return thread;
  }

  /** `data` lies in a buffer that has been taken from here. */
  async sha256(data: Buffer): Promise<Buffer> {
    const request = { id: ++this.#lastId, algorithm: "sha256", data, isLast: true } as const;
    return Buffer.from(await this.#idlestThread().ask(request), "hex");
  }

  md5(): Md5Stream {
    this.#enter();
    const id = ++this.#lastId;
    const thread = this.#idlestThread();
    // MD5 cannot be split up and is the slower, so other work keeps off its thread.
    thread.streamCount += 2;
    return {
      update: (data) => thread.ask({ id, algorithm: "md5", data, isLast: false }),
      end: () =>
        thread.ask({ id, algorithm: "md5", data: undefined, isLast: true }).finally(() => {
          thread.streamCount -= 2;
          this.#leave();
        }),
    };
  }
}
