import { closeSync, readSync } from "node:fs";
import koffi from "koffi";
import { watchReadable } from "../../common/platform/libc.ts";

// Linux's own asynchronous I/O. Node's four threads would keep only four reads at a device that takes hundreds.

const SYSCALLS: Partial<Record<string, { setup: number; destroy: number; submit: number; events: number }>> =
  {
    x64: { setup: 206, destroy: 207, events: 208, submit: 209 },
    arm64: { setup: 0, destroy: 1, submit: 2, events: 4 },
  };
const libc = koffi.load(null);
type Word = number | bigint;
const syscall: (...words: [Word, Word, Word, Word, Word, Word]) => Word = libc.func(
  "long syscall(long, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t)",
);
const eventfd: (count: number, flags: number) => number = libc.func("int eventfd(unsigned int, int)");

const DEPTH = 256;
const NONBLOCK_CLOEXEC = 0o4000 | 0o2000000;
const RWF_NOWAIT = 8;
const IOCB_FLAG_RESFD = 1;
// In 64-bit words.
const IOCB_WORDS = 8;
const EVENT_WORDS = 4;

/** Has the bytes read, or a negative error number. */
type Done = (result: number) => void;

export class KernelReads {
  readonly #calls: NonNullable<(typeof SYSCALLS)[string]>;
  readonly #context: bigint;
  readonly #wakeUp: number;
  readonly #stopWatching: () => void;
  readonly #iocbs = new BigUint64Array(DEPTH * IOCB_WORDS);
  readonly #iocbAddresses = new BigUint64Array(DEPTH);
  readonly #events = new BigInt64Array(DEPTH * EVENT_WORDS);
  readonly #counter = Buffer.alloc(8);
  readonly #waiting: (Done | undefined)[] = [];
  readonly #freeTickets = Array.from({ length: DEPTH }, (_, ticket) => ticket);
  readonly #batchAt = koffi.address(this.#iocbAddresses);
  readonly #eventsAt = koffi.address(this.#events);
  #batchCount = 0;

  /** `undefined` where the kernel, or a sandbox, does not offer it. */
  static open(): KernelReads | undefined {
    const calls = SYSCALLS[process.arch];
    const context = new BigUint64Array(new ArrayBuffer(4096));
    const isOffered = calls && Number(syscall(calls.setup, DEPTH, koffi.address(context), 0, 0, 0)) === 0;
    return isOffered ? new KernelReads(calls, context[0]!) : undefined;
  }

  private constructor(calls: NonNullable<(typeof SYSCALLS)[string]>, context: bigint) {
    this.#calls = calls;
    this.#context = context;
    this.#wakeUp = eventfd(0, NONBLOCK_CLOEXEC);
    this.#stopWatching = watchReadable(this.#wakeUp, () => this.#reap());
    const first = koffi.address(this.#iocbs);
    for (let slot = 0; slot < DEPTH; slot++)
      this.#iocbAddresses[slot] = first + BigInt(slot * IOCB_WORDS * 8);
  }

  /** False if too many are under way. The reads of one turn of the event loop go in one system call. */
  read(fd: number, target: Buffer, offset: number, done: Done): boolean {
    const ticket = this.#freeTickets.pop();
    if (ticket === undefined) return false;
    this.#waiting[ticket] = done;
    const iocbs = this.#iocbs;
    const at = this.#batchCount * IOCB_WORDS;
    iocbs[at] = BigInt(ticket);
    iocbs[at + 1] = BigInt(RWF_NOWAIT * 2 ** 32);
    iocbs[at + 2] = BigInt(fd * 2 ** 32);
    iocbs[at + 3] = koffi.address(target);
    iocbs[at + 4] = BigInt(target.length);
    iocbs[at + 5] = BigInt(offset);
    iocbs[at + 7] = BigInt(this.#wakeUp * 2 ** 32 + IOCB_FLAG_RESFD);
    if (this.#batchCount++ === 0) process.nextTick(() => this.#submit());
    return true;
  }

  #finish(ticket: number, result: number): void {
    const done = this.#waiting[ticket];
    this.#waiting[ticket] = undefined;
    this.#freeTickets.push(ticket);
    done?.(result);
  }

  #submit(): void {
    const count = this.#batchCount;
    const taken = Number(syscall(this.#calls.submit, this.#context, count, this.#batchAt, 0, 0));
    const refused: number[] = [];
    for (let slot = Math.max(0, taken); slot < count; slot++)
      refused.push(Number(this.#iocbs[slot * IOCB_WORDS]));
    this.#batchCount = 0;
    for (const ticket of refused) this.#finish(ticket, -1);
  }

  #reap(): void {
    try {
      readSync(this.#wakeUp, this.#counter);
    } catch {
      // An earlier round has taken these events too.
    }
    const count = Number(syscall(this.#calls.events, this.#context, 0, DEPTH, this.#eventsAt, 0));
    for (let at = 0; at < count * EVENT_WORDS; at += EVENT_WORDS)
      this.#finish(Number(this.#events[at]), Number(this.#events[at + 2]));
  }

  close(): void {
    this.#stopWatching();
    // It would wait for reads that hang.
    if (this.#freeTickets.length === DEPTH) syscall(this.#calls.destroy, this.#context, 0, 0, 0, 0);
    closeSync(this.#wakeUp);
  }
}
