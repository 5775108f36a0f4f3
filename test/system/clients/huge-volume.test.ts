import { expect, it } from "vitest";
import { diskUsageBytes } from "../../support/disk-usage.ts";
import { startServer } from "../../support/fixtures.ts";
import { qemuIo } from "../../support/qemu-io.ts";
import { describeWith } from "../../support/tools.ts";
import { GiB, KiB, MiB, TiB } from "../../support/units.ts";
import { allocatedRanges } from "./allocation-map.ts";

/** Where 32-bit counts of bytes, sectors and buckets would wrap, and both ends. */
const RANGES = [0, 4 * GiB - 64 * KiB, 2 * TiB - 64 * KiB, 16 * TiB - 64 * KiB, 64 * TiB - 128 * KiB].map(
  (offset) => ({ offset, length: 128 * KiB }),
);

const eachRange = (verb, firstPattern) =>
  RANGES.map(({ offset, length }, index) => `${verb} -P ${firstPattern + index} ${offset} ${length}`);

describeWith(["qemu-io", "nbdinfo"], "a 64 TiB volume", () => {
  it("is written, snapshotted, cloned and mapped, and takes only the space of its data", async () => {
    const server = await startServer();
    await server.vlmc("create", "huge", "--size", "64T");
    await qemuIo(server.uri("huge"), ...eachRange("write", 1));
    await server.vlmc("snapshot", "huge", "base");
    await server.vlmc("clone", "base", "clone");
    await qemuIo(server.uri("huge"), ...eachRange("write", 101));
    await server.crashAndRestart();

    await qemuIo(server.uri("huge"), ...eachRange("read", 101));
    await qemuIo(server.uri("clone"), ...eachRange("read", 1), "read -P 0 32T 1M");
    expect(await allocatedRanges(server.uri("clone"))).toEqual(RANGES);
    expect((await server.api.fsck()).problems).toEqual([]);
    expect(await diskUsageBytes(server.dataDirectory)).toBeLessThan(8 * MiB);
  });
});
