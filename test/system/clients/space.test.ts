import { expect, it } from "vitest";
import { diskUsageBytes } from "../../support/disk-usage.ts";
import { startServer } from "../../support/fixtures.ts";
import { qemuIo } from "../../support/qemu-io.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";

/** Room for headers, maps and the catalog. */
const OVERHEAD_BYTES = MiB;

/** A server with a full volume `disk` of 32 MiB, and the growth of its store since it was empty. */
async function serverWithData(options) {
  const server = await startServer(options);
  await server.api.create("disk", 32 * MiB);
  const emptyBytes = await diskUsageBytes(server.dataDirectory);
  const storedBytes = async () => (await diskUsageBytes(server.dataDirectory)) - emptyBytes;
  await qemuIo(server.uri("disk"), "write -P 1 0 32M");
  expect(await storedBytes()).toBeGreaterThanOrEqual(32 * MiB);
  return { server, storedBytes };
}

describeWith(["qemu-io"], "space on the store's filesystem", () => {
  it.each(["writeback", "writethrough", "off"])("comes back after a trim in %s mode", async (cacheMode) => {
    const { server, storedBytes } = await serverWithData({ cacheMode });
    await qemuIo(server.uri("disk"), "discard 1M 14M", "write -z -u 17M 14M");
    expect(await storedBytes()).toBeLessThan(4 * MiB + OVERHEAD_BYTES);
    await qemuIo(server.uri("disk"), "read -P 1 0 1M", "read -P 0 1M 14M", "read -P 1 15M 2M");
  });

  it("stays taken by zeroes that must not be a hole", async () => {
    const { server, storedBytes } = await serverWithData();
    await qemuIo(server.uri("disk"), "write -z 0 32M", "read -P 0 0 32M");
    expect(await storedBytes()).toBeGreaterThanOrEqual(32 * MiB);
  });

  it("comes back by itself after rm", async () => {
    const { server, storedBytes } = await serverWithData();
    await until("the client to leave", async () => (await server.api.info("disk")).clients === 0);
    await server.vlmc("rm", "disk");
    await until("the space to come back", async () => (await storedBytes()) < OVERHEAD_BYTES);
  });

  it("comes back from a deleted snapshot, except what its volume still reads", async () => {
    const { server, storedBytes } = await serverWithData({ cacheSize: "0" });
    await server.vlmc("snapshot", "disk", "old");
    // Three quarters of each object, so that no object dies whole.
    const objectStarts = [0, 4, 8, 12, 16, 20, 24, 28];
    await qemuIo(server.uri("disk"), ...objectStarts.map((start) => `write -P 2 ${start}M 3M`));
    await server.vlmc("gc");
    expect(await storedBytes()).toBeGreaterThanOrEqual(56 * MiB);

    await server.vlmc("rm", "old");
    await server.vlmc("gc");
    expect(await storedBytes()).toBeLessThan(32 * MiB + OVERHEAD_BYTES);
    const reads = objectStarts.flatMap((start) => [`read -P 2 ${start}M 3M`, `read -P 1 ${start + 3}M 1M`]);
    await qemuIo(server.uri("disk"), ...reads);
  });
});
