import { beforeEach, describe, expect, it } from "vitest";
import { DescriptorCache } from "../../services/blocker/file/descriptor-cache.ts";
import { createFile, readFile, writeFile } from "../../services/blocker/file/disk.ts";
import { Random } from "../support/random.ts";
import { SimDisk, SimFilesystem, systemError } from "./sim-disk.ts";

describe("the descriptor cache", () => {
  const pathOf = (index: number) => `objects/1/${index}`;
  let disk: SimDisk;
  let otherNode: SimDisk;
  let cache: DescriptorCache;
  const use = (...indexes: number[]) => indexes.forEach((index) => createFile(cache, pathOf(index)).close());

  beforeEach(() => {
    const filesystem = new SimFilesystem();
    [disk, otherNode] = [1, 2].map((seed) => new SimDisk(filesystem, new Random(seed)));
    for (const directory of ["objects", "objects/1"]) disk.makeDirectory(directory);
    cache = new DescriptorCache(disk, 3);
  });

  it("opens a file once, and closes the longest unused one to stay in its bound", () => {
    const opened: string[] = [];
    disk.before = (call, path) => void (call === "open" && opened.push(path));
    use(0, 1, 2, 0, 3, 0, 2, 1);
    expect(opened).toEqual([0, 1, 2, 3, 1].map(pathOf));
    expect(disk.openCount).toBe(3);
  });

  it("does not write through a descriptor that is only for reading", () => {
    writeFile(otherNode, pathOf(0), Uint8Array.of(1));
    readFile(cache, pathOf(0));
    writeFile(cache, pathOf(0), Uint8Array.of(2));
    expect(readFile(cache, pathOf(0))).toEqual(Uint8Array.of(2));
    expect(disk.openCount).toBe(1);
  });

  it.each([false, true])("gives up the lock on close (unlocking fails: %s)", (fails) => {
    disk.before = (call) => {
      if (fails && call === "unlock") throw systemError("EIO");
    };
    const file = createFile(cache, pathOf(0));
    expect(file.tryLock()).toBe(true);
    file.close();
    expect(createFile(otherNode, pathOf(0)).tryLock()).toBe(true);
  });

  it("notices a file that another node has replaced or removed", () => {
    use(0, 1);
    writeFile(otherNode, "objects/1/copy", Uint8Array.of(7));
    otherNode.rename("objects/1/copy", pathOf(0));
    otherNode.remove(pathOf(1));
    expect([0, 1].map((index) => readFile(cache, pathOf(index)))).toEqual([Uint8Array.of(7), undefined]);
    expect(disk.openCount).toBe(1);
  });

  it("closes a file that it removes, and one that was idle for a whole round", () => {
    use(0, 1, 2);
    cache.remove(pathOf(0));
    cache.closeIdle();
    expect(disk.openCount).toBe(2);
    use(1);
    cache.closeIdle();
    expect(disk.openCount).toBe(1);
  });
});
