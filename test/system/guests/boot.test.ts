import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { run } from "../../support/child.ts";
import { prepareServer, startServer } from "../../support/fixtures.ts";
import { startWithGateway } from "../../support/gateway.ts";
import {
  BALLAST_BYTES,
  GUEST_TOOLS,
  SEED,
  installGuest,
  stopAndCheck,
  writeMoreFiles,
} from "../../support/guest/writing-guest.ts";
import { describeWith } from "../../support/tools.ts";

const CRASHES = 2;

describeWith(GUEST_TOOLS, "a QEMU guest with its root filesystem on a clone", () => {
  it("boots, writes through crashes of the server, trims, and leaves a sound filesystem", async () => {
    const server = await startServer({ cacheSize: "16M" });
    const { original, start } = await installGuest(server);
    const guest = start(server.nbdAddress);
    await guest.printed(/guest: root is \/dev\/vda ext4/);
    for (let crash = 0; crash < CRASHES; crash++) {
      await writeMoreFiles(guest);
      await guest.until("unflushed writes", async () => (await server.api.info("vm")).dirtyBytes > 0);
      await server.crashAndRestart();
    }
    await writeMoreFiles(guest);
    const writtenBytes = (await stopAndCheck(guest, server)) * SEED.length;

    const { entries } = await server.api.df();
    const usedBy = (name) => entries.find((entry) => entry.name === name).usedBytes;
    expect(usedBy("vm") - writtenBytes, "after the trim").toBeLessThan(usedBy("golden") - BALLAST_BYTES / 2);

    await run("qemu-img", "compare", "-f", "raw", "-F", "raw", original, server.uri("golden"));
    expect((await server.api.fsck()).problems).toEqual([]);
  });
});

describeWith(GUEST_TOOLS, "a QEMU guest with its root filesystem on an upload", () => {
  it("boots and writes, and the upload stays as it was", async () => {
    const server = prepareServer();
    const swift = await startWithGateway(server);
    const { original, start } = await installGuest(server, async (_, image) => {
      await server.vlmc("create", "vm", "--from-object", await swift.uploadFile("images/root.raw", image));
    });
    const guest = start(server.nbdAddress);
    await writeMoreFiles(guest);
    await server.api.gc();
    await stopAndCheck(guest, server);
    expect((await swift.download("images/root.raw")).equals(readFileSync(original))).toBe(true);
  });
});
