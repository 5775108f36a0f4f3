import { expect, it } from "vitest";
import { attempt } from "../../support/child.ts";
import { Cluster } from "../../support/cluster.ts";
import { shareAmongTests } from "../../support/fixtures.ts";
import { ERR } from "../../support/nbd-client.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { NO_AGEING } from "../process/disks.ts";
import { Volume } from "./volumes.ts";

const EIO = { errno: ERR.EIO };

describeWith(["qemu-nbd", "qemu-io"], "a volume that QEMU writes to", () => {
  const cluster = shareAmongTests(new Cluster({ flags: NO_AGEING }));

  it("is refused to a second writer with the holder's name, until the first has gone", async () => {
    const volume = await Volume.open(cluster);
    const uri = cluster.uri(volume.name, cluster.nbdOf("vlmcd2"));
    await volume.survives(async () => {
      const { code, stderr } = await attempt("qemu-io", "--format=raw", "-c", "write 4M 1M", uri);
      expect(stderr).toContain(`${volume.name} is in use by vlmcd1`);
      expect(code).toBe(1);
    });
    await volume.disk.client.disconnect();
    await cluster.untilUnmapped(volume.name);
    await (await volume.through("vlmcd2")).check("process");
  });

  it("passes from a dead vlmcd to the other with its unflushed writes, and with no operator", async () => {
    const volume = await Volume.open(cluster);
    await volume.disk.fill(MiB, 6 * MiB);
    const successor = await cluster.whileDead(["vlmcd1"], async () => {
      const disk = await volume.through("vlmcd2");
      await disk.check("process");
      await disk.fill(0, 2 * MiB);
      return disk;
    });
    await expect(volume.through("vlmcd1")).rejects.toThrow();
    expect((await cluster.api.info(volume.name)).holder).toBe("vlmcd2");
    await volume.checkStore(successor);
  });

  it("is taken away by unlock only with --force, and keeps every answered write", async () => {
    const volume = await Volume.open(cluster);
    await volume.survives(async () => {
      const { code, stderr } = await cluster.attemptVlmc("unlock", volume.name);
      expect(stderr).toMatch(/held by vlmcd1; add --force/);
      expect(code).toBe(5);
    });

    const writer = await volume.startWriter();
    await cluster.vlmc("unlock", volume.name, "--force");
    await expect(writer.progress(Infinity)).rejects.toMatchObject(EIO);
    await expect(writer.stop()).rejects.toMatchObject(EIO);
    const successor = await volume.through("vlmcd2");
    await successor.check("process");
    await expect(volume.disk.client.write(0, Buffer.alloc(4096, 0xee))).rejects.toThrow(/error 5/);
    await volume.checkStore(successor);
  });

  it("shows both ends of a handover each other's writes, and stays with the target", async () => {
    const volume = await Volume.open(cluster);
    const handedOver = JSON.parse(await cluster.vlmc("--json", "handover", volume.name, "vlmcd2"));
    expect(handedOver).toMatchObject({ name: volume.name, holder: "vlmcd1" });
    await cluster.untilMapped(volume.name, { handoverTo: "vlmcd2" });
    const target = await volume.through("vlmcd2");
    for (const [seed, [writing, reading]] of [
      [volume.disk, target],
      [target, volume.disk],
    ].entries()) {
      const writer = new RandomWriter(writing, seed);
      await writer.progress(200);
      await writer.stop();
      await reading.check("process");
    }
    await volume.disk.client.disconnect();
    await target.fill(0, MiB);
    await cluster.untilMapped(volume.name, { vlmcd: "vlmcd2", handoverTo: "" });
    await volume.checkStore(target);
  });

  it("stays with the source when a handover is cancelled", async () => {
    const volume = await Volume.open(cluster);
    await cluster.api.handover(volume.name, "vlmcd2");
    const { client } = await volume.through("vlmcd2");
    await volume.survives(async () => {
      await cluster.vlmc("handover", volume.name, "--cancel");
      await expect(client.write(8 * MiB, Buffer.alloc(4096, 0xee))).rejects.toThrow(/error 5/);
    });
    await client.disconnect();
    await volume.checkStore();
  });
});
