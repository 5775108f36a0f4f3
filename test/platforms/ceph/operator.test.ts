import { readFileSync, writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { examinePool } from "../../../services/blocker/rados/examine.ts";
import { RadosBlocker } from "../../../services/blocker/rados/rados-blocker.ts";
import { encodeFrame } from "../../../services/common/contracts/frame.ts";
import { FROZEN } from "../../../services/common/contracts/object-store.ts";
import { readRange } from "../../component/contract/object-store.ts";
import { Child, run } from "../../support/child.ts";
import { prepareServer, startServer } from "../../support/fixtures.ts";
import { Scratch } from "../../support/scratch.ts";
import type { ServerOptions } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { newClone, newDisk } from "../../system/process/disks.ts";
import { POOL } from "./ceph-cluster.ts";
import { describeCeph, TestStore } from "./stores.ts";

function scratchPath(name: string): string {
  const scratch = new Scratch();
  onTestFinished(() => scratch.remove());
  return scratch.path(name);
}

/** A new user with the caps that docs/guides/ceph.md gives, for the namespace of `store`. */
async function newUser(store: TestStore, rights = "rw") {
  const [user, keyring] = [store.location.namespace, scratchPath("keyring")];
  const caps = [
    "mon",
    "allow r",
    "osd",
    `allow ${rights} pool=${POOL} namespace=${store.location.namespace}`,
  ];
  await store.tool("ceph", "auth", "get-or-create", `client.${user}`, ...caps, "-o", keyring);
  return { user, keyring, flags: ["--ceph-user", user, "--ceph-keyring", keyring] };
}

async function expectRefusal(options: ServerOptions, message: RegExp) {
  const { code, stderr } = await prepareServer(options).launch().exited;
  expect(code).toBeGreaterThan(0);
  expect(stderr.trimEnd().split("\n")).toEqual([expect.stringMatching(message)]);
}

describeCeph("serve refuses in one line", () => {
  it("a wrong key, and none", async () => {
    const store = new TestStore();
    const { user, keyring, flags } = await newUser(store);
    await run("ceph-authtool", keyring, "--gen-key", "--name", `client.${user}`);
    await expectRefusal(store.options({ flags }), /is wrong or missing.*--ceph-keyring/);
    const none = ["--ceph-user", user, "--ceph-keyring", `${keyring}.missing`];
    await expectRefusal(store.options({ flags: none }), /is wrong or missing.*--ceph-keyring/);
  });

  it("a user that may only read", async () => {
    const store = new TestStore();
    await expectRefusal(store.options(await newUser(store, "r")), /may not read and write.*ceph auth caps/);
  });

  it("a missing pool", () =>
    expectRefusal({ ...new TestStore().options(), store: "rados:nowhere" }, /ceph osd pool create nowhere/));

  it("a missing ceph.conf", () =>
    expectRefusal(
      new TestStore(scratchPath("ceph.conf")).options(),
      /cannot read .*ceph\.conf.*--ceph-conf/,
    ));

  it("a librados that does not load, which a file store does not need", async () => {
    const library = scratchPath("librados.so.2");
    writeFileSync(library, "");
    const wrapper = ["env", `LD_LIBRARY_PATH=${library.replace(/\/[^/]+$/, "")}`];
    await expectRefusal(new TestStore().options({ wrapper }), /install the package librados2/);
    await startServer({ wrapper });
  });

  it("a store of a later version", async () => {
    const store = new TestStore();
    const header = scratchPath("header");
    writeFileSync(header, encodeFrame({ magic: "ARCHRADO", version: 2, title: "" }, Buffer.alloc(0)));
    const command = 'rados --conf "$0" --pool "$1" --namespace "$2" setxattr arch.format header <"$3"';
    await new Child([
      "sh",
      "-c",
      command,
      store.access.configuration,
      POOL,
      store.location.namespace,
      header,
    ]).succeed();
    await expectRefusal(store.options(), /has format version 2/);
  });
});

describeCeph("a rados store", () => {
  it("is examined without a trace, and not on an erasure-coded pool", async () => {
    const store = new TestStore();
    expect(await examinePool(store.location, store.access)).toEqual([
      { level: "ok", message: expect.stringContaining("keeps 1 copy") },
      { level: "ok", message: expect.stringContaining("has no store yet") },
    ]);
    expect(await store.rados("ls")).toBe("");

    await store.tool("ceph", "osd", "pool", "create", "coded", "1", "1", "erasure");
    expect(await examinePool({ ...store.location, pool: "coded" }, store.access)).toEqual([
      { level: "unsafe", message: expect.stringContaining("use a replicated pool") },
    ]);
  });

  it("neither stores nor reads anything once its pool has been deleted", async () => {
    const store = new TestStore();
    await store.tool("ceph", "osd", "pool", "create", "doomed", "1");
    const blocker = await RadosBlocker.open({ ...store.location, pool: "doomed" }, store.access);
    onTestFinished(() => blocker.close());
    const object = { generation: 1, index: 0, epoch: 2 };
    const changes = [{ offset: 0, data: Buffer.of(1) }];
    await blocker.fence(1, 2);
    await blocker.write(object, changes);
    await store.tool("ceph", "osd", "pool", "rm", "doomed", "doomed", "--yes-i-really-really-mean-it");
    await until("the deletion", async () => (await blocker.listGenerations()).length === 0);
    await expect(blocker.writeBlob("b", Buffer.of(1))).rejects.toThrow("has been deleted");
    await expect(blocker.fence(3, 4)).rejects.toThrow("has been deleted");
    await expect(blocker.write(object, changes)).rejects.toMatchObject({ code: "fenced" });
    await expect(readRange(blocker, object, 0, 1)).rejects.toMatchObject({ code: "fenced" });
  });

  it("shares a pool with another, each under a user that cannot reach the other", async () => {
    const sides = await Promise.all(
      [new TestStore(), new TestStore()].map(async (store, side) => {
        const user = await newUser(store);
        const server = await startServer(store.options({ cacheSize: "0", flags: user.flags }));
        const disk = await newDisk(server, "disk", 4 * MiB);
        await disk.fill(side * MiB, 2 * MiB);
        return { store, user, server, disk };
      }),
    );
    const [one, other] = sides;
    for (const { disk } of sides) await disk.check("process");
    await one.disk.client.disconnect();
    await one.server.api.remove("disk");
    await one.server.api.gc();
    expect(await one.store.dataObjects()).toEqual([]);
    await other.disk.check("process");
    await expectRefusal(other.store.options({ flags: one.user.flags }), /may not read and write/);
  });

  it("takes a volume from a file store, and gives it back", async () => {
    const [files, rados] = await Promise.all([startServer(), startServer(new TestStore().options())]);
    const disk = await newClone(files, "disk", 12 * MiB);
    await disk.zero(3 * MiB, 2 * MiB);
    const [there, back] = [scratchPath("there.raw"), scratchPath("back.raw")];
    await files.vlmc("export", "disk", there);
    await rados.vlmc("import", there, "disk");
    disk.client = await rados.connect("disk");
    await disk.check("process");

    await disk.write(4 * MiB - 4096, 8192);
    await rados.vlmc("export", "disk", back);
    await files.vlmc("import", back, "returned");
    disk.client = await files.connect("returned");
    await disk.check("process");
    expect(readFileSync(back).equals(readFileSync(there))).toBe(false);
  });

  it.each([
    ["is cut short", ["truncate", "arch.object.1.0", "100"]],
    ["has lost its header", ["rmxattr", "arch.object.1.0", "header"]],
  ])("fails the read of an object that %s", async (damage, command) => {
    const store = new TestStore();
    const blocker = await store.open();
    const object = { generation: 1, index: 0, epoch: 2 };
    await blocker.fence(1, 2);
    await blocker.write(object, [{ offset: 0, data: Buffer.alloc(8192, 1) }]);
    await store.rados(...command);
    for (const epoch of [object.epoch, FROZEN])
      await expect(readRange(blocker, { ...object, epoch }, 4096, 1)).rejects.toThrow(damage);
  });
});
