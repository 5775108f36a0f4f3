import { expect, it } from "vitest";
import { run } from "../support/child.ts";
import { startServer } from "../support/fixtures.ts";
import { describeWith } from "../support/tools.ts";
import {
  BALLAST_BYTES,
  GUEST_TOOLS,
  SEED,
  installGuest,
  stopAndCheck,
  writeMoreFiles,
} from "./writing-guest.ts";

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
