import { readFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { run } from "../../support/child.ts";
import { Cluster } from "../../support/cluster.ts";
import { shareAmongTests } from "../../support/fixtures.ts";
import { qemuIo } from "../../support/qemu-io.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { writeSparseImage } from "../clients/sparse-image.ts";
import { NO_AGEING } from "../process/disks.ts";
import { Volume } from "./volumes.ts";

describeWith(["qemu-nbd", "qemu-io", "qemu-img"], "an operator of a cluster", () => {
  const cluster = shareAmongTests(new Cluster({ flags: NO_AGEING }));
  const json = async (...args) => JSON.parse(await cluster.vlmc("--json", ...args));

  it("switches between all cache modes under I/O", async () => {
    const volume = await Volume.open(cluster);
    for (const cache of ["off", "writethrough", "writeback", "writethrough", "off", "writeback"] as const) {
      await volume.survives(() => cluster.api.configure(volume.name, { cache }, []));
      await cluster.untilMapped(volume.name, { cacheMode: cache });
    }
    await volume.checkStore();
  });

  it("drains a node under I/O, after which its loss takes nothing with it", async () => {
    const volume = await Volume.open(cluster, { mirror: false });
    const node = await volume.servedBy("cached");
    await volume.survives(async () => {
      expect(await json("cache", "drain", node)).toEqual({ node, drained: true });
      await cluster.loseNodes(node);
    });
    await cluster.untilHealthy();
    expect(await volume.servedBy("cached")).not.toBe(node);
    expect(await json("status")).toContainEqual(expect.objectContaining({ name: node, state: "drained" }));
    expect(await json("cache", "undrain", node)).toEqual({ node, drained: false });
    expect((await cluster.api.status()).filter(({ state }) => state === "drained")).toEqual([]);
    await volume.checkStore();
  });

  it("takes snapshots, removes their relatives and collects garbage under I/O", async () => {
    const volume = await Volume.open(cluster);
    const checks = [];
    for (const name of ["first", "second", "third"])
      await volume.survives(async () => checks.push(await volume.snapshot(name)));
    await volume.survives(async () => {
      for (const name of [`${volume.name}-source`, `${volume.name}-base`, "first"])
        await cluster.api.remove(name);
      expect((await cluster.api.gc()).freedBytes).toBeGreaterThan(0);
    });
    for (const check of checks.slice(1)) await check();
    await volume.checkStore();
  });

  it("imports an image, and exports a clone with what was written through the other vlmcd", async () => {
    const [original, exported] = ["original.raw", "exported.raw"].map((name) => cluster.scratch.path(name));
    await writeSparseImage(original);
    await cluster.vlmc("import", original, "image");
    await cluster.vlmc("snapshot", "image", "golden");
    await cluster.vlmc("clone", "golden", "copy");
    await qemuIo(cluster.uri("copy", cluster.nbdOf("vlmcd2")), "write -P 7 20M 4k");
    await cluster.vlmc("export", "copy", exported);

    const expected = (await readFile(original)).fill(7, 20 * MiB, 20 * MiB + 4096);
    expect((await readFile(exported)).equals(expected)).toBe(true);
    await run("qemu-img", "compare", "-f", "raw", "-F", "raw", original, cluster.uri("golden"));
  });

  it("sets limits, and returns them to their defaults", async () => {
    const volume = await Volume.open(cluster);
    await volume.survives(async () => {
      const { policy } = await json("set", volume.name, "iops=5000", "dirty-limit=1M", "durability=mirror");
      expect(policy).toEqual({ iopsLimit: 5000, dirtyLimitBytes: MiB, durability: "mirror" });
    });
    expect(await cluster.vlmc("set", volume.name, "iops=default", "durability=default")).toMatch(
      /^disk\d+: dirty-limit=1\S+\n$/,
    );
    await volume.checkStore();
  });

  it("sees who holds what", async () => {
    const { name } = await Volume.open(cluster);
    expect(await json("showmapped")).toContainEqual(
      expect.objectContaining({ name, vlmcd: "vlmcd1", role: "owner", clients: 1 }),
    );
    expect(await cluster.vlmc("showmapped")).toMatch(new RegExp(`^${name} +vlmcd1 +owner +1 `, "m"));
  });

  it("sees every service, and which is down", async () => {
    const names = cluster.members.map(({ name, role, node }) => (role === "cached" ? node : name));
    expect((await json("status")).map(({ name }) => name).sort()).toEqual(names.sort());
    const text = await cluster.whileDead(["synapse2"], () => cluster.vlmc("status"));
    expect(text).toMatch(/^synapse2 +synapse +down /m);
    expect(text).toMatch(/^mapperd1 +mapperd +up /m);
  });

  it("is told what is wrong with a command, which changes nothing", async () => {
    await cluster.api.create("idle", MiB);
    await cluster.api.snapshot("idle", "still");
    const EXITS = { invalid: 2, "not-found": 3 };
    for (const [command, code, words] of [
      ["set idle cache=sometimes", "invalid", "writeback|writethrough|off"],
      ["set idle iops=10 colour=red", "invalid", "not a setting"],
      ["set idle iops=0", "invalid", "at least 1"],
      ["set idle mirror=off durability=mirror", "invalid", "needs a mirror"],
      ["set still cache=off", "invalid", "snapshot"],
      ["set absent cache=off", "not-found", "absent"],
      ["handover idle", "invalid", "--cancel"],
      ["handover idle vlmcd9", "not-found", "vlmcd1, vlmcd2"],
      ["unlock absent --force", "not-found", "absent"],
      ["cache empty node1", "invalid", "cache drain NODE"],
      ["cache drain node9", "not-found", "node1, node2, node3"],
    ]) {
      const outcome = await cluster.attemptVlmc("--json", ...command.split(" "));
      expect(JSON.parse(outcome.stdout), command).toEqual({
        error: { code, message: expect.stringContaining(words) },
      });
      expect(outcome.code, command).toBe(EXITS[code]);
    }
    expect((await cluster.api.info("idle")).policy).toEqual({});
  });
});
