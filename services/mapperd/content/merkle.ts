import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { OBJECT_BYTES } from "../../common/contracts/geometry.ts";

/** Stands for a block or a subtree of nothing but zeros, so that holes cost nothing. */
const EMPTY = Buffer.alloc(32);
const [NODE, ROOT] = [1, 2];
const NODES_PER_TURN = 4096;

function hashOf(kind: number, first: Buffer, second: Buffer): Buffer {
  return createHash("sha256").update(Buffer.of(kind)).update(first).update(second).digest();
}

/** The root of the binary tree over an image's blocks, given the hashes of those that hold data. */
export async function merkleRoot(sizeBytes: number, blocks: ReadonlyMap<number, Buffer>): Promise<string> {
  let level = blocks;
  for (let width = Math.ceil(sizeBytes / OBJECT_BYTES); width > 1; width = Math.ceil(width / 2)) {
    const parents = new Map<number, Buffer>();
    for (const position of level.keys()) {
      const parent = Math.floor(position / 2);
      if (parents.has(parent)) continue;
      parents.set(parent, hashOf(NODE, level.get(2 * parent) ?? EMPTY, level.get(2 * parent + 1) ?? EMPTY));
      if (parents.size % NODES_PER_TURN === 0) await setImmediate();
    }
    level = parents;
  }
  const size = Buffer.alloc(8);
  size.writeBigUInt64LE(BigInt(sizeBytes));
  return hashOf(ROOT, size, level.get(0) ?? EMPTY).toString("hex");
}
