// Times the file calls of a 4 KiB write to an inherited chunk, with a copy and with a reflink, for measure.ts.
/* global Buffer, console, performance, process */
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import koffi from "koffi";

const CHUNK_BYTES = 64 * 1024;
const CHUNK_COUNT = 64;
const FICLONERANGE = 0x4020940d;
const ioctl = koffi.load(null).func("int ioctl(int, unsigned long, void *)");

const [directory, roundCount] = process.argv.slice(2);
const chunk = Buffer.alloc(CHUNK_BYTES);

const COPY_UPS = {
  copy(base, fd, offset) {
    fs.readSync(base, chunk, 0, CHUNK_BYTES, offset);
    fs.writeSync(fd, chunk, 0, CHUNK_BYTES, offset);
  },
  reflink(base, fd, offset) {
    const range = BigUint64Array.from([base, offset, CHUNK_BYTES, offset], BigInt);
    if (ioctl(fd, FICLONERANGE, range) !== 0) throw new Error(`FICLONERANGE: errno ${koffi.errno()}`);
  },
};

function chunksPerSecond(name, round) {
  const [base, fd] = ["base", "clone"].map((role) =>
    fs.openSync(`${directory}/${role}-${name}-${round}`, "w+"),
  );
  fs.writeFileSync(base, randomBytes((1 + CHUNK_COUNT) * CHUNK_BYTES));
  fs.ftruncateSync(fd, (1 + CHUNK_COUNT) * CHUNK_BYTES);
  for (const file of [base, fd]) fs.fsyncSync(file);

  const startMs = performance.now();
  for (let index = 1; index <= CHUNK_COUNT; index++) {
    COPY_UPS[name](base, fd, index * CHUNK_BYTES);
    fs.writeSync(fd, chunk, 0, 4096, index * CHUNK_BYTES + 8192);
    // The data and then the header, as the blocker syncs them.
    fs.fdatasyncSync(fd);
    fs.writeSync(fd, chunk, 0, 96, 0);
    fs.fdatasyncSync(fd);
  }
  const rate = (CHUNK_COUNT * 1000) / (performance.now() - startMs);
  for (const file of [base, fd]) fs.closeSync(file);
  return rate;
}

const rates = { copy: [], reflink: [] };
for (let round = 0; round < roundCount; round++)
  for (const name of Object.keys(rates)) rates[name].push(chunksPerSecond(name, round));
console.log(JSON.stringify({ rates }));
