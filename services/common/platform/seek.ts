import koffi from "koffi";
import { ArchipelagoError } from "../contracts/errors.ts";

const lseek: (fd: number, offset: number, whence: number) => number | bigint = koffi
  .load(null)
  .func("int64_t lseek(int, int64_t, int)");

const SEEK_SET = 0;
const SEEK_END = 2;
const SEEK_DATA = 3;
const SEEK_HOLE = 4;

/** Unlike `stat`, this knows the size of a block device too. It leaves the position at the start. */
export function sizeOf(fd: number): number {
  const sizeBytes = Number(lseek(fd, 0, SEEK_END));
  if (sizeBytes >= 0 && Number(lseek(fd, 0, SEEK_SET)) === 0) return sizeBytes;
  throw new ArchipelagoError("io", `cannot tell the size of the file (error ${koffi.errno()} from lseek)`);
}

/** The ranges of a file that are not holes. Where the filesystem cannot tell, that is all of it. */
export function* dataRanges(fd: number, sizeBytes: number): Generator<{ start: number; end: number }> {
  for (let position = 0; position < sizeBytes;) {
    const data = Number(lseek(fd, position, SEEK_DATA));
    if (data < 0 && koffi.errno() === koffi.os.errno.ENXIO) return;
    const start = Math.max(data, position);
    const hole = Number(lseek(fd, start, SEEK_HOLE));
    position = hole > start ? Math.min(hole, sizeBytes) : sizeBytes;
    if (start < position) yield { start, end: position };
  }
}
