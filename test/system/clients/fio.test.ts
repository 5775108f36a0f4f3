import { expect, it } from "vitest";
import { runFio } from "../../support/fio.ts";
import { MiB } from "../../support/units.ts";
import { describeEachSetup } from "./setups.ts";

const VERIFY = { verify: "crc32c", verify_fatal: 1, verify_state_save: 0, iodepth: 16 };

describeEachSetup(["fio with nbd"], "fio with verify", (setup) => {
  it("reads back random writes of mixed sizes on a clone, from two connections", async () => {
    const { server } = setup;
    const { name, uri } = await setup.newVolume(32 * MiB);
    await runFio({ uri, rw: "write", bs: "1M" });
    await server.api.snapshot(name, "base");
    await server.api.clone("base", "clone");

    const half = { ...VERIFY, uri: server.uri("clone"), rw: "randwrite", size: 16 * MiB, fsync: 200 };
    const jobs = await runFio(
      { ...half, offset: 0, bssplit: "512/20:4k/40:64k/30:1M/10" },
      { ...half, offset: 16 * MiB, bsrange: "1k-128k" },
    );
    expect(jobs).toHaveLength(2);
    for (const { write, read } of jobs) {
      expect(write.io_bytes).toBeGreaterThan(8 * MiB);
      expect(read.io_bytes).toBe(write.io_bytes);
    }
  });

  it("verifies while it writes", async () => {
    const { uri } = await setup.newVolume(24 * MiB);
    const [job] = await runFio({ ...VERIFY, uri, rw: "randwrite", bs: "16k", verify_backlog: 64 });
    expect(job.read.io_bytes).toBeGreaterThanOrEqual(24 * MiB);
  });
});
