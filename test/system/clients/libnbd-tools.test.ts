import { expect, it } from "vitest";
import { attempt, run } from "../../support/child.ts";
import { diskUsageBytes } from "../../support/disk-usage.ts";
import { MiB } from "../../support/units.ts";
import { allocatedRanges } from "./allocation-map.ts";
import { describeEachSetup } from "./setups.ts";
import { SPARSE_IMAGE_BYTES, SPARSE_IMAGE_DATA, writeSparseImage } from "./sparse-image.ts";

const nbdinfo = async (...args) => JSON.parse(await run("nbdinfo", "--json", "--no-content", ...args));

describeEachSetup(["nbdinfo", "nbdcopy"], "libnbd's tools", (setup) => {
  it("nbdinfo sees every capability of a volume", async () => {
    const { uri } = await setup.newVolume(10 * MiB);
    expect(await nbdinfo(uri)).toMatchObject({
      protocol: "newstyle-fixed",
      structured: true,
      exports: [
        {
          "export-size": 10 * MiB,
          contexts: ["base:allocation"],
          is_read_only: false,
          can_cache: true,
          can_fast_zero: true,
          can_flush: true,
          can_fua: true,
          can_multi_conn: true,
          can_trim: true,
          can_zero: true,
          block_size_minimum: 1,
          block_size_maximum: 32 * MiB,
        },
      ],
    });
  });

  it("nbdinfo lists volumes, and snapshots as read-only", async () => {
    const { api } = setup.server;
    await api.snapshot((await setup.newVolume(MiB)).name, "frozen");
    const { exports } = await nbdinfo("--list", setup.server.uri());
    expect(exports.map((entry) => [entry["export-name"], entry["export-size"], entry.is_read_only])).toEqual(
      (await api.list()).map(({ name, sizeBytes, kind }) => [name, sizeBytes, kind === "snapshot"]),
    );
  });

  it("nbdinfo is told that an export does not exist", async () => {
    const outcome = await attempt("nbdinfo", setup.server.uri("absent"));
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("No such file") });
  });

  it("nbdcopy keeps holes both ways", async () => {
    const { uri } = await setup.newVolume(SPARSE_IMAGE_BYTES);
    const original = setup.server.scratch.path("original.raw");
    const copy = setup.server.scratch.path("copy.raw");
    await writeSparseImage(original);

    await run("nbdcopy", original, uri);
    expect(await allocatedRanges(uri)).toEqual(SPARSE_IMAGE_DATA);
    // With its own search for zeros off, only the server's map can keep the copy sparse.
    await run("nbdcopy", "--sparse=0", uri, copy);
    await run("cmp", original, copy);
    expect(await diskUsageBytes(copy)).toBeLessThan(SPARSE_IMAGE_BYTES / 4);
  });

  it("nbdcopy spreads a large volume over its connections", async () => {
    // nbdcopy gives each connection 128 MiB at a time.
    const { uri } = await setup.newVolume(512 * MiB);
    const original = setup.server.scratch.path("spread.raw");
    const copy = setup.server.scratch.path("spread-copy.raw");
    for (const seek of [0, 128, 256, 508]) {
      await run(
        "dd",
        "if=/dev/urandom",
        `of=${original}`,
        "bs=1M",
        "count=4",
        `seek=${seek}`,
        "conv=notrunc",
      );
    }
    await run("nbdcopy", "--connections=4", "--threads=4", "--flush", original, uri);
    await run("nbdcopy", "--connections=4", "--threads=4", uri, copy);
    expect(await attempt("cmp", original, copy)).toMatchObject({ code: 0 });
  });
});
