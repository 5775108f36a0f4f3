// Times 4 KiB overwrites through the blocker's own operations, for measure.ts.
/* global Buffer, console, performance, process */
import { DescriptorCache } from "../../../../services/blocker/file/descriptor-cache.ts";
import { LocalDisk } from "../../../../services/blocker/file/local-disk.ts";
import { Operations } from "../../../../services/blocker/file/operations.ts";

const OBJECT_COUNT = 4;
const ROUND_MS = 1000;

const [directory, generation, roundCount, ...modes] = process.argv.slice(2);
const disk = new LocalDisk(directory);
const staging = Buffer.alloc(4096, 1);
const operations = {
  reopened: new Operations(disk, staging),
  kept: new Operations(new DescriptorCache(disk), staging),
};
let writeCount = 0;

function write(mode) {
  const object = { generation: Number(generation), index: writeCount++ % OBJECT_COUNT, epoch: 1 };
  operations[mode].write(object, Int32Array.of(0, staging.length));
}

function writesPerSecond(mode) {
  const [startMs, countBefore] = [performance.now(), writeCount];
  while (performance.now() - startMs < ROUND_MS) write(mode);
  return ((writeCount - countBefore) * 1000) / (performance.now() - startMs);
}

operations.reopened.prepare();
operations.reopened.fence(Number(generation), 1);
for (const mode of modes) writesPerSecond(mode);
const rates = Object.fromEntries(modes.map((mode) => [mode, []]));
for (let round = 0; round < roundCount; round++)
  for (const mode of modes) rates[mode].push(writesPerSecond(mode));
console.log(JSON.stringify({ rates, writeCount }));
