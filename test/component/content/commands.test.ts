import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { run } from "../../support/child.ts";
import type { Deployment } from "../../support/deployment.ts";
import { prepareServer, startCluster, startServer } from "../../support/fixtures.ts";
import { startWithGateway } from "../../support/gateway.ts";
import { describeWith } from "../../support/tools.ts";
import { KiB, MiB } from "../../support/units.ts";
import { shellIn } from "../../system/cli/commands.ts";

const json = async (on: Deployment, ...args: string[]) => JSON.parse(await on.vlmc("--json", ...args));

describeWith(["qemu-img", "qemu-io", "nbdinfo"], "vlmc", () => {
  it("rebuilds a cluster's chain of snapshots on a second store, and NBD shows the same changes", async () => {
    const [source, target] = await Promise.all([startCluster(), startServer()]);
    await source.api.create("disk", 1024 * MiB);
    const days = {
      mon: ["write -P 1 0 6M", "write -P 2 900M 1M"],
      tue: ["write -P 3 4100k 1k", "discard 900M 128k"],
      wed: ["write -P 4 500M 3M"],
    };
    let from = "";
    for (const [day, commands] of Object.entries(days)) {
      await run(
        "qemu-io",
        "-f",
        "raw",
        "--discard=unmap",
        source.uri("disk"),
        ...commands.flatMap((command) => ["-c", command]),
      );
      await source.api.snapshot("disk", day);
      if (day === "tue") await source.api.hash(day);
      const sent = await shellIn(
        target,
        `"$@" --api ${source.apiAddress} send ${from} ${day} | tee ${day} | "$@" receive`,
      );
      expect(sent).toMatchObject({ code: 0, stdout: `Received snapshot ${day} (1 GiB)\n` });
      from = `--from ${day}`;
    }
    for (const day of Object.keys(days))
      await run("qemu-img", "compare", "-f", "raw", "-F", "raw", source.uri(day), target.uri(day));
    expect(Math.floor(readFileSync(target.scratch.path("tue")).length / KiB)).toBe(64);

    const changes = [
      { offset: 4 * MiB, length: 64 * KiB },
      { offset: 900 * MiB, length: 128 * KiB },
    ];
    for (const side of [source, target]) {
      expect(await json(side, "diff", "mon", "tue")).toMatchObject(changes);
      const map = JSON.parse(await run("nbdinfo", "--json", "--map=qemu:dirty-bitmap:mon", side.uri("tue")));
      expect(map.filter(({ description }) => description === "dirty")).toMatchObject(changes);
    }
    const contextsOf = async (name: string) =>
      JSON.parse(await run("nbdinfo", "--json", "--no-content", source.uri(name))).exports[0].contexts;
    expect(await contextsOf("wed")).toEqual([
      "base:allocation",
      "qemu:dirty-bitmap:mon",
      "qemu:dirty-bitmap:tue",
    ]);
    expect(await contextsOf("disk")).toEqual(["base:allocation"]);
    // QEMU asks for one extent at a time, and shows what has changed as not data.
    const options = `driver=nbd,server.type=unix,server.path=${target.nbdAddress.slice(5)},export=tue,x-dirty-bitmap=qemu:dirty-bitmap:mon`;
    const extents = JSON.parse(await run("qemu-img", "map", "--output=json", "--image-opts", options));
    expect(
      extents.filter(({ data }) => !data).map(({ start, length }) => ({ offset: start, length })),
    ).toEqual(changes);

    await target.api.remove("wed");
    for (const [line, code, message] of [
      ['head -c 2000000 wed | "$@" receive', 7, "cut short"],
      ['gzip <wed >wed.gz; "$@" receive <wed.gz', 2, "unpack it first"],
      ['"$@" receive <tue', 4, "exists here already"],
      ['"$@" send --from nothing tue', 3, "no volume or snapshot"],
    ] as const)
      expect(await shellIn(target, line)).toMatchObject({
        code,
        stdout: "",
        stderr: expect.stringContaining(message),
      });
    expect((await target.api.list()).map(({ name }) => name)).toEqual(["mon", "tue"]);
  });

  it("stores an image once, whether it is uploaded, imported or hashed, and gives it back", async () => {
    const server = prepareServer();
    const swift = await startWithGateway(server);
    const [raw, qcow2] = [server.scratch.path("image.raw"), server.scratch.path("image.qcow2")];
    const image = Buffer.concat([randomBytes(5 * MiB), Buffer.alloc(6 * MiB), randomBytes(MiB)]);
    writeFileSync(raw, image);
    await run("qemu-img", "convert", "-O", "qcow2", raw, qcow2);

    await server.vlmc(
      "create",
      "uploaded",
      "--from-object",
      await swift.uploadFile("images/é/image.raw", raw),
    );
    await server.vlmc("import", "--dedup", qcow2, "deduplicated");
    await server.vlmc("import", raw, "plain");
    const roots = new Set<string>();
    for (const name of ["uploaded", "deduplicated", "plain"]) {
      await server.api.snapshot(name, `${name}@0`);
      roots.add(await server.vlmc("hash", `${name}@0`));
    }
    expect([...roots]).toEqual([expect.stringMatching(/^[0-9a-f]{64}\n$/)]);
    expect(await server.vlmc("df")).toContain(
      "42 MiB of logical data, 6 MiB of it in the gateway's 1 object\n6 MiB of data stored",
    );
    await server.vlmc("publish", "plain@0", `${swift.account}/offered/plain.raw`);
    await server.api.gc();
    expect((await swift.download("offered/plain.raw")).equals(image)).toBe(true);
    expect(await server.vlmc("fsck", "--deep")).toMatch(/verified 6 MiB: 0 problems/);
  });
});
