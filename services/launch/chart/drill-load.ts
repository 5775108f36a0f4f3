import { closeSync, constants, existsSync, fdatasyncSync, fsyncSync, openSync } from "node:fs";
import { readSync, renameSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { delay } from "../../common/platform/concurrency.ts";
import { print } from "../../common/platform/output.ts";
import { stopRequested } from "../../common/platform/process-signals.ts";

// The workload of the failover drills. Write number N goes to a block that N alone decides, so the file
// itself says which writes it has.

const BLOCK_BYTES = 4096;
const BLOCK_COUNT = 8192;
/** The other blocks are read only for a report, which shows whether the cache still has them. */
const WRITTEN_COUNT = 2048;
/** Odd, so that it visits every written block in turn. */
const STRIDE = 1237;
const PACE_MS = 5;
const SYNC_MS = 200;
const PIECE_BYTES = 1024 * 1024;

/** Direct I/O needs memory that starts on a page, which WebAssembly's does. */
const { WebAssembly } = globalThis as unknown as {
  WebAssembly: { Memory: new (size: { initial: number }) => { buffer: ArrayBuffer } };
};
const scratch = Buffer.from(new WebAssembly.Memory({ initial: PIECE_BYTES / 65_536 }).buffer);

function blockOf(write: number): number {
  return (write * STRIDE) % WRITTEN_COUNT;
}

function contentOf(block: number, write: number): Buffer {
  return Buffer.alloc(BLOCK_BYTES, `${write} ${block};`);
}

/** The write that a block holds: 0 for its first content, and NaN for damage. */
function writeIn(data: Buffer, block: number): number {
  const write = parseInt(data.toString("latin1", 0, 16));
  return data.equals(contentOf(block, write)) ? write : NaN;
}

function syncPath(path: string): void {
  const fd = openSync(path, "r");
  fsyncSync(fd);
  closeSync(fd);
}

function create(path: string): void {
  const fd = openSync(`${path}.tmp`, "w");
  for (let block = 0; block < BLOCK_COUNT; block++) writeSync(fd, contentOf(block, 0));
  closeSync(fd);
  syncPath(`${path}.tmp`);
  renameSync(`${path}.tmp`, path);
  syncPath(dirname(path));
}

function scan(fd: number): number[] {
  const writes: number[] = [];
  for (let offset = 0; offset < BLOCK_COUNT * BLOCK_BYTES; offset += PIECE_BYTES) {
    readSync(fd, scratch.fill(0), 0, PIECE_BYTES, offset);
    for (let start = 0; start < PIECE_BYTES; start += BLOCK_BYTES)
      writes.push(writeIn(scratch.subarray(start, start + BLOCK_BYTES), writes.length));
  }
  return writes;
}

/** The number of the first write that is neither there nor overwritten. */
function firstMissing(writes: readonly number[]): number {
  let write = 1;
  while (writes[blockOf(write)]! >= write) write++;
  return write;
}

/** Writes and reads back until it is stopped. SIGUSR2 has it check the whole file and print a report. */
export async function runDrillLoad(path: string): Promise<void> {
  let [isStopping, isAsked] = [false, false];
  void stopRequested().then(() => (isStopping = true));
  process.on("SIGUSR2", () => (isAsked = true));
  if (!existsSync(path)) create(path);
  const fd = openSync(path, constants.O_RDWR | constants.O_DIRECT);
  const expected = scan(fd);
  let next = firstMissing(expected);
  await print(`found ${next - 1} damaged ${expected.filter(Number.isNaN).length}\n`);

  const wrong = new Set<number>();
  let [reports, errors, pauseMs, syncedAtMs] = [0, 0, 0, 0];
  const timed = (call: () => unknown): boolean => {
    const startMs = performance.now();
    try {
      call();
      return true;
    } catch {
      errors++;
      return false;
    } finally {
      pauseMs = Math.max(pauseMs, performance.now() - startMs);
    }
  };
  const check = (block: number, found: number | undefined): void => {
    if (!Object.is(found, expected[block])) wrong.add(block);
  };

  for (; !isStopping; await delay(PACE_MS)) {
    const block = blockOf(next);
    // What this write replaces is the oldest of all.
    if (timed(() => readSync(fd, scratch, 0, BLOCK_BYTES, block * BLOCK_BYTES)))
      check(block, writeIn(scratch.subarray(0, BLOCK_BYTES), block));
    contentOf(block, next).copy(scratch);
    if (timed(() => writeSync(fd, scratch, 0, BLOCK_BYTES, block * BLOCK_BYTES))) expected[block] = next++;
    if (performance.now() - syncedAtMs > SYNC_MS && timed(() => fdatasyncSync(fd))) {
      syncedAtMs = performance.now();
      await print(`synced ${next - 1}\n`);
    }
    if (!isAsked) continue;
    const longestMs = Math.round(pauseMs);
    timed(() => scan(fd).forEach((found, other) => check(other, found)));
    await print(`report ${++reports} pause-ms ${longestMs} errors ${errors} lost ${wrong.size}\n`);
    [isAsked, errors, pauseMs] = [false, 0, 0];
    wrong.clear();
  }
  await print(`written ${next - 1} errors ${errors} lost ${wrong.size}\n`);
}
