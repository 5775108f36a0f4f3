import { expect, it } from "vitest";
import { attempt, run } from "../../support/child.ts";
import { qemuIo } from "../../support/qemu-io.ts";
import { MiB } from "../../support/units.ts";
import { describeEachSetup } from "./setups.ts";
import { SPARSE_IMAGE_BYTES, SPARSE_IMAGE_DATA, writeSparseImage } from "./sparse-image.ts";

describeEachSetup(["qemu-img", "qemu-io"], "QEMU's tools", (setup) => {
  it("qemu-img converts an image in and out, compares it and maps it", async () => {
    const { uri } = await setup.newVolume(SPARSE_IMAGE_BYTES);
    const original = setup.server.scratch.path("original.raw");
    const copy = setup.server.scratch.path("copy.qcow2");
    await writeSparseImage(original);

    await run("qemu-img", "convert", "-n", "-W", "-f", "raw", "-O", "raw", original, uri);
    await run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", uri, copy);
    await run("qemu-img", "compare", "-f", "raw", "-F", "qcow2", original, copy);
    const map = JSON.parse(await run("qemu-img", "map", "-f", "raw", "--output=json", uri));
    const data = map.filter(({ zero }) => !zero).map(({ start, length }) => ({ offset: start, length }));
    expect(data).toEqual(SPARSE_IMAGE_DATA);

    await qemuIo(uri, "write -P 1 40M 1");
    const comparison = await attempt("qemu-img", "compare", "-f", "raw", "-F", "raw", original, uri);
    expect(comparison).toMatchObject({ code: 1, stdout: expect.stringContaining(`offset ${40 * MiB}`) });
  });

  it("qemu-io reads back writes, zeroes and discards on a clone, whose snapshot stays as it was", async () => {
    const { server } = setup;
    const { name, uri } = await setup.newVolume(16 * MiB);
    await qemuIo(uri, "write -P 1 0 16M");
    await server.api.snapshot(name, "base");
    await server.api.clone("base", "clone");

    const reads = [
      ...["read -P 1 0 1000", "read -P 2 1000 3000", "read -P 1 4000 61536"],
      ...["read -P 1 3M 1020k", "read -P 3 4092k 8k", "read -P 1 4100k 1020k"],
      ...["read -P 0 5M 100k", "read -P 1 5220k 924k", "read -P 0 6M 4k", "read -P 1 6148k 60k"],
      ...["read -P 0 8M 5M", "read -P 4 13M 1M", "read -P 5 14M 1M", "read -P 1 15M 1M"],
    ];
    await qemuIo(
      server.uri("clone"),
      ...["write -P 2 1000 3000", "write -f -P 3 4092k 8k", "write -z 5M 100k", "write -z -u 6M 4k"],
      ...["discard 8M 5M", "aio_write -P 4 13M 1M", "aio_write -P 5 14M 1M", "aio_flush"],
      ...reads,
    );
    await qemuIo(server.uri("clone"), ...reads);
    await qemuIo(server.uri("base"), "read -P 1 0 16M");
    await expect(qemuIo(server.uri("clone"), "read -P 1 0 16M")).rejects.toThrow("verification failed");
  });
});
