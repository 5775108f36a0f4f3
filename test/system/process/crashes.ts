import { it } from "vitest";
import { startServer } from "../../support/fixtures.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import type { ServerOptions } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";
import { NO_AGEING, connectThroughQemu, newClone } from "./disks.ts";

const FLASH = ["--flash", "flash", "--flash-size", "24M"];

/** What a writing QEMU must live through, on the store that `onStore` adds to a server's options. */
export function crashContract(onStore = (options: ServerOptions) => options): void {
  it.each([
    ["kill -9 with all data in the cache", 4, "kill", { cacheSize: "128M", flags: NO_AGEING }],
    ["kill -9 in mid-write-back", 4, "kill", { cacheSize: "4M" }],
    ["kill -9 in write-through mode", 2, "kill", { cacheMode: "writethrough" }],
    ["kill -9 with a flash tier", 3, "kill", { cacheSize: "4M", flags: FLASH }],
    ["SIGTERM with a flash tier", 2, "stop", { cacheSize: "4M", flags: FLASH }],
    ["kill -9 with no cache", 2, "kill", { cacheSize: "0" }],
    ["SIGTERM", 2, "stop", { flags: NO_AGEING }],
  ])("sees no error and misses nothing after %s, %i times", async (_, restarts, ending, options) => {
    const server = await startServer(onStore(options));
    const disk = await newClone(server, "disk", 32 * MiB);
    await disk.client.disconnect();
    disk.client = await connectThroughQemu(server, "disk");

    for (let round = 0; round < restarts; round++) {
      const writer = new RandomWriter(disk, round);
      await writer.progress(300);
      await server[ending]();
      await server.start();
      // Soon, before new writes can cover up a lost one.
      await writer.stop();
      await disk.check("process");
    }

    // What was recovered must also have been remembered as dirty.
    await disk.flush();
    await server.stop();
    await server.start({ cacheDirectory: server.scratch.directory });
    disk.client = await server.connect("disk");
    await disk.check("power");
  });
}
