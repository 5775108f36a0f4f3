import { existsSync } from "node:fs";
import { expect, it } from "vitest";
import { startCluster } from "../../support/fixtures.ts";
import { askMonitor, monitorFlags } from "../../support/guest/monitor.ts";
import {
  DISK_TROUBLE,
  GUEST_TOOLS,
  installGuest,
  stopAndCheck,
  writeMoreFiles,
} from "../../support/guest/writing-guest.ts";
import { describeWith } from "../../support/tools.ts";
import { GiB } from "../../support/units.ts";
import { NO_AGEING } from "../process/disks.ts";

describeWith(GUEST_TOOLS, "a QEMU guest that writes", () => {
  it("migrates live to the other vlmcd and back, and leaves a sound filesystem", async () => {
    const cluster = await startCluster({ flags: NO_AGEING });
    const { start } = await installGuest(cluster);
    let monitor = cluster.scratch.path("first.qmp");
    let source = start(cluster.nbdOf("vlmcd1"), ...monitorFlags(monitor));

    for (const vlmcd of ["vlmcd2", "vlmcd1"]) {
      await writeMoreFiles(source);
      await cluster.vlmc("handover", "vm", vlmcd);
      const [incoming, targetMonitor] = ["incoming", "qmp"].map((kind) =>
        cluster.scratch.path(`${vlmcd}.${kind}`),
      );
      const target = start(
        cluster.nbdOf(vlmcd),
        ...monitorFlags(targetMonitor),
        "-incoming",
        `unix:${incoming}`,
      );
      await target.until("it listens", () => existsSync(incoming));
      await writeMoreFiles(source);

      // So that it converges however slow the machine is.
      await askMonitor(monitor, "migrate-set-parameters", { "max-bandwidth": GiB, "downtime-limit": 2000 });
      await askMonitor(monitor, "migrate", { uri: `unix:${incoming}` });
      // Both ends are still connected.
      await writeMoreFiles(target);
      expect(await askMonitor(monitor, "query-migrate")).toMatchObject({ status: "completed" });
      expect((await source.kill("SIGTERM")).stdout).not.toMatch(DISK_TROUBLE);
      await cluster.untilMapped("vm", { vlmcd, handoverTo: "" });
      [source, monitor] = [target, targetMonitor];
    }
    await writeMoreFiles(source);
    await stopAndCheck(source, cluster);
    expect((await cluster.api.fsck()).problems).toEqual([]);
  });
});
