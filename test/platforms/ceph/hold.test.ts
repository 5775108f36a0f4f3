import { expect, it } from "vitest";
import { thisProcess } from "../../../services/blocker/rados/local-process.ts";
import { prepareServer, startServer } from "../../support/fixtures.ts";
import { until } from "../../support/wait.ts";
import { steppedBlocker } from "./stepped-pool.ts";
import { describeCeph, TestStore } from "./stores.ts";

const BUSY = { code: "busy" };
const elsewhere = () => ({ ...thisProcess(), host: "far", scope: "another boot" });

describeCeph("the hold on a rados store", () => {
  it("refuses a second serve, also while the first is frozen, and is free at once after kill -9", async () => {
    const store = new TestStore();
    const first = await startServer(store.options());
    void first.child.kill("SIGSTOP");
    const { code, stderr } = await prepareServer(store.options()).launch().exited;
    expect(code).not.toBe(0);
    expect(stderr).toContain(`in use by another Archipelago server (process ${first.child.pid} on`);

    await first.kill();
    const { pool, blocker } = await steppedBlocker(store);
    pool.calls.length = 0;
    await blocker.hold("exclusive");
    expect(pool.calls.filter((call) => call.startsWith("read"))).toHaveLength(2);
  });

  it("is shared by blockers, which keep a serve out until the last has closed", async () => {
    const store = new TestStore();
    const [one, other, serve] = await Promise.all([store.open(), store.open(), store.open()]);
    await Promise.all([one.hold("shared"), other.hold("shared")]);
    await one.close();
    await expect(serve.hold("exclusive")).rejects.toMatchObject(BUSY);
    await other.close();
    await serve.hold("exclusive");
    await expect((await store.open()).hold("shared")).rejects.toMatchObject(BUSY);
  });

  it("stays with a server on another machine until that falls silent, which then stops working", async () => {
    const store = new TestStore();
    const [far, near] = [await steppedBlocker(store), await store.open()];
    await far.blocker.hold("exclusive", elsewhere());
    await expect(near.hold("exclusive")).rejects.toThrow(/in use .* on far/);

    const thaw = far.pool.holdNext("write arch.record.holders");
    await near.hold("exclusive").finally(thaw);
    const refusal = await until("the refusal", () =>
      far.blocker.listBlobs().then(
        () => undefined,
        (error) => error,
      ),
    );
    expect(refusal).toMatchObject(BUSY);
  });
});
