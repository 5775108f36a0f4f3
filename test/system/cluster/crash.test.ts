import { expect, it } from "vitest";
import { Cluster } from "../../support/cluster.ts";
import { shareAmongTests } from "../../support/fixtures.ts";
import { ERR } from "../../support/nbd-client.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { NO_AGEING } from "../process/disks.ts";
import { Volume } from "./volumes.ts";

const ROLES = ["vlmcd", "cached", "synapse", "blocker", "mapperd"] as const;
const EIO = { errno: ERR.EIO };

describeWith(["qemu-nbd"], "a writing QEMU", () => {
  const cluster = shareAmongTests(new Cluster({ flags: NO_AGEING }));

  it.each(ROLES)("misses nothing when its %s gets SIGKILL, or SIGTERM", async (role) => {
    const volume = await Volume.open(cluster);
    for (const signal of ["SIGKILL", "SIGTERM"] as const) {
      const victim = await volume.servedBy(role);
      await volume.survives(() => cluster.restart(victim, signal));
      await cluster.untilHealthy();
    }
    expect(cluster.child.stderr).toMatch(new RegExp(`"service":"${role}\\d","code":0,`));
    await volume.checkStore();
  });

  it("misses nothing when its only cache is killed and finds its pool again", async () => {
    const volume = await Volume.open(cluster, { mirror: false });
    const victim = await volume.servedBy("cached");
    await volume.survives(() => cluster.restart(victim));
    await volume.checkStore();
  });

  it("goes on while one cached, synapse, blocker and mapperd of its own stay dead", async () => {
    const volume = await Volume.open(cluster);
    const victims = [];
    for (const role of ["synapse", "blocker", "mapperd", "cached"] as const)
      victims.push(await volume.servedBy(role));
    await volume.survives((writer) =>
      cluster.whileDead(victims, () => Promise.all([writer.progress(300), volume.disk.flush()])),
    );
    await volume.checkStore();
  });

  it("misses nothing when all services are killed at once", async () => {
    const volume = await Volume.open(cluster);
    await volume.survives(() => Promise.all(cluster.members.map(({ name }) => cluster.restart(name))));
    await cluster.untilHealthy();
    await volume.checkStore();
  });

  it.each([
    ["primary", "primary"],
    ["mirror", "primary"],
  ])("misses nothing when its %s is lost with the pool, and then the next %s", async (...copies) => {
    const volume = await Volume.open(cluster);
    for (const copy of copies) {
      await volume.survives(async () => cluster.loseNodes((await volume.caches())[copy]));
      await cluster.untilHealthy();
    }
    await volume.checkStore();
  });

  it("writes through while no mirror is to be had, and says so", async () => {
    const volume = await Volume.open(cluster);
    const { primary } = await volume.caches();
    const others = cluster.namesOf("cached").filter((name) => name !== cluster.member(primary).name);
    await volume.survives(() =>
      cluster.whileDead(others, async () => {
        await cluster.untilMapped(volume.name, {
          cacheMode: "writethrough",
          mirror: "missing",
          dirtyBytes: 0,
        });
        expect(await cluster.vlmc("showmapped")).toMatch(/writethrough +node\d +missing/);
      }),
    );
    await cluster.untilMapped(volume.name, { cacheMode: "writeback", mirror: "ok" });
    await volume.checkStore();
  });

  it("gets errors instead of old data when both copies are lost, until that is accepted", async () => {
    const volume = await Volume.open(cluster);
    const { disk, name } = volume;
    const writer = await volume.startWriter();
    await cluster.loseNodes(...Object.values(await volume.caches()));
    await expect(writer.progress(Infinity)).rejects.toMatchObject(EIO);
    await expect(writer.stop()).rejects.toMatchObject(EIO);

    await cluster.restart("vlmcd1");
    await expect(disk.check("power")).rejects.toMatchObject(EIO);
    await expect(disk.write(0, 4096)).rejects.toMatchObject(EIO);
    await expect(cluster.api.snapshot(name, "tainted")).rejects.toMatchObject({ code: "lost" });
    expect(await cluster.vlmc("info", name)).toContain(`vlmc accept-loss ${name}`);

    await cluster.vlmc("accept-loss", name);
    await cluster.untilMapped(name, { cacheMode: "writeback" });
    await disk.check("power");
    await disk.fill(0, 4 * MiB);
    await volume.checkStore();
  });
});
