import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { expect, it, onTestFinished } from "vitest";
import { run } from "../../support/child.ts";
import { startServer } from "../../support/fixtures.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { vlmcIn } from "../cli/commands.ts";
import { LOCAL_TOOLS } from "./local-host.ts";

describeWith(LOCAL_TOOLS, "vlmc map and unmap", () => {
  it("start a keeper, reserve, grow, and leave nothing behind", async () => {
    const server = await startServer();
    const socket = server.scratch.path("keeper.sock");
    const env = { ARCHIPELAGO_KEEPER: `unix:${socket}`, ARCHIPELAGO_NBD: server.nbdAddress };
    const vlmc = (...args: string[]) => vlmcIn(server, args, env);
    onTestFinished(async ({ task }) => {
      if (task.result?.state === "fail")
        for (const name of ["disk", "golden"]) await vlmc("unmap", name).finish();
    });
    await server.api.create("disk", 8 * MiB);
    await server.api.snapshot("disk", "golden");

    const lost = await vlmc("map", "disk", "--nbd", `unix:${server.scratch.path("none.sock")}`).finish();
    expect(lost).toMatchObject({ code: 8, stderr: expect.stringMatching(/NBD server .* does not answer/) });
    expect((await server.api.info("disk")).reservedBy).toBe("");

    const [first, second] = await Promise.all([vlmc("map", "disk").succeed(), vlmc("map", "disk").succeed()]);
    expect(first).toMatch(/^\/dev\/(loop|nbd)\d+\n$/);
    expect(second).toBe(first);
    const path = first.trim();
    expect((await server.api.info("disk")).reservedBy).toBe(hostname());
    expect((await vlmc("map", "disk", "--read-only").finish()).code).toBe(4);

    await server.api.resize("disk", 16 * MiB, false);
    const grown = JSON.parse(await vlmc("map", "disk", "--json").succeed());
    expect(grown).toMatchObject({ name: "disk", path, sizeBytes: 16 * MiB, readOnly: false });

    const snapshot = (await vlmc("map", "golden").succeed()).trim();
    expect(await run("blockdev", "--getro", snapshot)).toBe("1\n");

    await Promise.all([vlmc("unmap", "golden").succeed(), vlmc("unmap", "disk").succeed()]);
    expect((await server.api.info("disk")).reservedBy).toBe("");
    await until("the keeper to end", () => !existsSync(socket));
  });
});
