import { expect } from "vitest";
import { DescriptorCache } from "../../services/blocker/file/descriptor-cache.ts";
import { Operations } from "../../services/blocker/file/operations.ts";
import { CHUNK_BYTES } from "../../services/common/contracts/geometry.ts";
import type { ChunkSources } from "../../services/common/contracts/object-store.ts";
import { Random } from "../support/random.ts";
import { SimDisk, SimFilesystem } from "./sim-disk.ts";

export const GENERATION = 9;

/** A blocker process that can be stopped between any two system calls. It works on one object. */
export class SteppedBlocker {
  readonly filesystem: SimFilesystem;
  readonly disk: SimDisk;
  readonly operations: Operations;
  readonly staging = Buffer.alloc(CHUNK_BYTES);
  base: ChunkSources | undefined;

  constructor(filesystem: SimFilesystem, keepsFilesOpen: boolean) {
    this.filesystem = filesystem;
    this.disk = new SimDisk(filesystem, new Random(1));
    this.operations = new Operations(
      keepsFilesOpen ? new DescriptorCache(this.disk) : this.disk,
      this.staging,
    );
  }

  ref(epoch: number) {
    return { generation: GENERATION, index: 0, epoch, base: this.base };
  }

  /** Fills one bucket. `chunk` may have a fraction. */
  write(epoch: number, chunk: number, byte: number) {
    this.staging.fill(byte, 0, 4096);
    this.operations.write(this.ref(epoch), Int32Array.of(chunk * CHUNK_BYTES, 4096));
  }

  /** The first byte of each of these chunks. */
  read(epoch: number, chunks = [0, 1, 2]) {
    this.operations.read(
      this.ref(epoch),
      Int32Array.from(chunks.flatMap((chunk) => [chunk * CHUNK_BYTES, 1])),
    );
    return [...this.staging.subarray(0, chunks.length)];
  }

  /** Runs `work`, with `meanwhile` before its system call number `at`. Gives the code that it failed with. */
  frozenAt<T>(at: number, work: () => T, meanwhile: () => void) {
    let callCount = 0;
    this.disk.before = () => void (callCount++ === at && meanwhile());
    let result: T | string;
    try {
      result = work();
    } catch (error) {
      result = (error as { code: string }).code;
    }
    this.disk.before = () => {};
    return { result, wasFrozen: callCount > at };
  }

  /** Runs `work`, and lets none of its system calls from number `at` on happen. */
  killedAt(at: number, work: () => void) {
    const die = () => {
      throw new Error("killed");
    };
    return this.frozenAt(at, work, () => (this.disk.before = die)());
  }
}

/**
 * Runs a scenario that stops a blocker at call `from`, the next and so on, until there are no more calls.
 * It does so with blockers that open each file anew, and with those that keep them open.
 */
export function atEveryCall(
  scenario: (at: number, ...blockers: SteppedBlocker[]) => { wasFrozen: boolean },
  from = 0,
) {
  for (const keepsFilesOpen of [false, true]) {
    let at = from;
    for (; ; at++) {
      const filesystem = new SimFilesystem();
      const blockers = [1, 2, 3].map(() => new SteppedBlocker(filesystem, keepsFilesOpen));
      blockers[0].operations.prepare();
      blockers[0].operations.fence(GENERATION, 1);
      if (!scenario(at, ...blockers).wasFrozen) break;
    }
    expect(at).toBeGreaterThan(from + 3);
  }
}
