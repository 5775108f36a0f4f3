import { describe, expect } from "vitest";
import type { BlockDevice } from "../../services/common/contracts/block-device.ts";
import { delay } from "../../services/common/platform/concurrency.ts";
import { GiB, MiB } from "../support/units.ts";
import { admin, busy, byteAt, cluster, fill, loseNode, mapping, open, scenario, until } from "./scenario.ts";

const ended = { code: "not-found", message: expect.stringMatching(/reservation has ended/) };

/** "v" is reserved by "a", whose client of vlmcd1 has a 2 unflushed. */
function reserved(title: string, body: (device: BlockDevice, exportName: string) => Promise<void>) {
  scenario(title, async (first) => {
    first.close();
    const { exportName } = await admin.reserve("v", "a");
    const device = await open("vlmcd1", exportName);
    await cluster.untilHealthy();
    await fill(device, 2);
    await body(device, exportName);
  });
}

describe("a reservation", () => {
  scenario("is refused while others are connected", async () => {
    await expect(admin.reserve("v", "a")).rejects.toMatchObject(busy(/in use/));
  });

  reserved("holds while its vlmcd is away, however long", async (_, exportName) => {
    cluster.kill("vlmcd1");
    await until(async () => (await admin.info("v")).holder === "");
    for (const attempt of [
      () => open("vlmcd2"),
      () => admin.reserve("v", "b"),
      () => admin.reserve("v", "b", "c"),
      () => admin.remove("v"),
      () => admin.rename("v", "w"),
      () => admin.resize("v", MiB, true),
    ])
      await expect(attempt()).rejects.toMatchObject(busy(/reserved by a/));
    await cluster.start("vlmcd1");
    expect(await byteAt(await open("vlmcd1", exportName))).toBe(2);
  });

  reserved("keeps other clients of its own vlmcd out", async () => {
    await expect(open("vlmcd1")).rejects.toMatchObject(busy(/reserved by a/));
    const { service } = cluster.vlmcds.get("vlmcd1")!;
    const [{ id }] = await service.attachments();
    // As one whose lookup came just before the reservation.
    await expect(service.openById(id)).rejects.toMatchObject(busy(/reserved by a/));
  });

  reserved("is not taken from a node that is said to be dead but has clients", async (device) => {
    await expect(admin.reserve("v", "b", "a")).rejects.toMatchObject(busy(/in use/));
    await fill(device, 3);
  });

  reserved("that is taken over never lets the former node write again", async (device, exportName) => {
    const former = cluster.network.processes.get("vlmcd1")!;
    former.isFrozen = true;
    const next = await admin.reserve("v", "b", "a");
    former.isFrozen = false;
    await expect(fill(device, 3)).rejects.toMatchObject({ code: "busy" });
    await expect(open("vlmcd2", exportName)).rejects.toMatchObject(ended);
    // Not even once the volume is free again.
    await admin.unreserve("v", "b");
    cluster.kill("vlmcd1");
    await cluster.start("vlmcd1");
    for (const name of [exportName, next.exportName])
      await expect(open("vlmcd1", name)).rejects.toMatchObject(ended);
    expect(await byteAt(await open("vlmcd2"))).toBe(2);
  });

  reserved("is ended by unlock, and by its own node alone", async (device, exportName) => {
    await admin.unreserve("v", "b");
    expect((await admin.info("v")).reservedBy).toBe("a");
    expect((await admin.unlock("v")).reservedBy).toBe("");
    await expect(fill(device, 3)).rejects.toMatchObject({ code: "busy" });
    await expect(open("vlmcd1", exportName)).rejects.toMatchObject(ended);
    expect(await byteAt(await open("vlmcd1", (await admin.reserve("v", "a")).exportName))).toBe(2);
  });

  reserved("grows under its connections when another opens", async (device, exportName) => {
    await admin.resize("v", 2 * GiB, false);
    (await open("vlmcd1", exportName)).close();
    expect(device.sizeBytes).toBe(2 * GiB);
  });

  for (const durability of ["store", "mirror"] as const) {
    reserved(
      `reports lost writes to its clients, and to a new one with durability=${durability}`,
      async (device, exportName) => {
        await admin.configure("v", { durability }, []);
        await fill(device, 3);
        const { cacheNode, mirrorNode } = await mapping();
        cluster.kill("vlmcd1");
        await Promise.all([cacheNode, mirrorNode].map(loseNode));
        await cluster.start("vlmcd1");
        const again = await open("vlmcd1", exportName);
        await expect(byteAt(again)).rejects.toMatchObject({ code: "lost" });
        again.close();
        await delay(1000);
        const afresh = admin.reserve("v", "a");
        if (durability === "mirror") return expect(afresh).rejects.toMatchObject({ code: "lost" });
        expect([1, 2]).toContain(await byteAt(await open("vlmcd1", (await afresh).exportName)));
      },
    );
  }

  scenario("calls a volume blank only if nothing is in its map, its objects or its cache", async () => {
    const isBlank = async (name: string) => (await admin.reserve(name, "a")).blank;
    await admin.create("w", 2 ** 50);
    const { exportName, blank } = await admin.reserve("w", "a");
    expect(blank).toBe(true);
    await fill(await open("vlmcd1", exportName), 9, 2 ** 49);
    cluster.kill("vlmcd1");
    expect(await isBlank("w")).toBe(false);
    await admin.snapshot("v", "s");
    await admin.clone("s", "c");
    expect(await isBlank("c")).toBe(false);

    const device = await open("vlmcd2", (await admin.reserve("w", "a")).exportName);
    await device.zero(2 ** 49, MiB, { durable: true, allocate: false });
    device.close();
    expect(await isBlank("w")).toBe(true);
  });
});
