import { DescriptorCache } from "../../services/blocker/file/descriptor-cache.ts";
import type { Disk } from "../../services/blocker/file/disk.ts";
import { FileBlocker } from "../../services/blocker/file/file-blocker.ts";
import type { Lane } from "../../services/blocker/file/lane.ts";
import { Operations, perform } from "../../services/blocker/file/operations.ts";
import { toArchipelagoError } from "../../services/common/contracts/errors.ts";
import { OBJECT_BYTES } from "../../services/common/contracts/geometry.ts";

/** Runs a step some time later, or never. */
export type Defer = (step: () => void) => void;

function inlineLane(disk: Disk, defer: Defer): Lane {
  const staging = Buffer.allocUnsafeSlow(OBJECT_BYTES);
  const operations = new Operations(disk, staging);
  return {
    staging,
    // Two steps, so that other things can happen between an operation and its answer.
    call: (name, ...args) =>
      new Promise((resolve, reject) =>
        defer(() => {
          try {
            const result = perform(operations, name, structuredClone(args));
            defer(() => resolve(result as never));
          } catch (error) {
            defer(() => reject(toArchipelagoError(error)));
          }
        }),
      ),
    close: async () => {},
  };
}

/** The real file blocker, with its operations run in this thread when `defer` says so. */
export function blockerOn(disk: Disk, defer: Defer = queueMicrotask): Promise<FileBlocker> {
  // Lanes with and without a descriptor cache must be alike to a caller, so every simulation has both.
  const disks = [new DescriptorCache(disk), disk, new DescriptorCache(disk, 2)];
  return FileBlocker.onLanes(disks.map((laneDisk) => inlineLane(laneDisk, defer)));
}
