import { it } from "vitest";
import { CheckedDisk } from "../../support/checked-disk.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import { MiB } from "../../support/units.ts";
import { describeEachSetup } from "./setups.ts";

describeEachSetup([], "snapshots under a writing client", (setup) => {
  it("hold every write answered before them and none sent after, and never change", async () => {
    const { server } = setup;
    const { name } = await setup.newVolume(16 * MiB);
    const disk = new CheckedDisk(await server.connect(name));
    const writer = new RandomWriter(disk, 1);
    const snapshots = [];
    for (const snapshotName of ["first", "second", "third"]) {
      await writer.progress(150);
      const pending = disk.oracle.snapshot();
      await server.api.snapshot(name, snapshotName);
      const oracle = pending.answered();
      snapshots.push(new CheckedDisk(await server.connect(snapshotName), oracle));
      await snapshots.at(-1).check("power");
    }
    await server.api.gc();
    await writer.progress(150);
    await writer.stop();

    await disk.check("process");
    for (const snapshot of snapshots) await snapshot.check("power");
  });
});
