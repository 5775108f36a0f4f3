import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { banner } from "../../../services/launch/banner.ts";
import { Child, attempt, run } from "../../support/child.ts";
import { prepareServer, startChild, startServer } from "../../support/fixtures.ts";
import { CHECKOUT, commandOf } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { suggestedCommands } from "./commands.ts";

describe("archipelago", () => {
  it("prints the package's version", async () => {
    const { version } = JSON.parse(readFileSync(join(CHECKOUT, "package.json"), "utf8"));
    expect(await run(...commandOf("archipelago"), "--version")).toBe(`${version}\n`);
  });

  it("reports a bad setting in one line", async () => {
    expect(await attempt(...commandOf("archipelago"), "serve", "--cache-size", "big")).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^archipelago: --cache-size: "big" is not a size.*\n$/),
    });
  });

  it("serves as a file and the environment say", async () => {
    const server = prepareServer();
    const path = server.scratch.path("settings.yaml");
    writeFileSync(path, "data: data\nnbd: unix:nbd.sock\napi: unix:api.sock\ncache-size: 8M\n");
    const env = { ARCHIPELAGO_CONFIG: path, ARCHIPELAGO_CACHE_SIZE: "0" };
    const child = startChild([...commandOf("archipelago"), "serve"], { env });
    const [firstLine] = await child.printed(/.*\n/);
    expect(firstLine).toBe(
      `Archipelago is ready: NBD on ${server.nbdAddress}, API on ${server.apiAddress}\n`,
    );
    expect(await server.vlmc("stats")).toMatch(/Cache: +off/);
  });

  it("finishes its write-back however often it is told to stop", async () => {
    const server = await startServer({ flags: ["--no-keep-cache", "--dirty-age", "3600"] });
    await server.api.create("disk", 64 * MiB);
    await (await server.connect("disk")).write(0, Buffer.alloc(8 * MiB, 3));
    const { child } = server;
    const stopped = server.stop("SIGINT");
    await child.until("the write-back", () => child.stderr.includes("writing back"));
    for (const signal of ["SIGINT", "SIGTERM"] as const) void child.kill(signal);
    expect(await stopped).toMatchObject({ code: 0 });

    await server.start();
    const stored = await (await server.connect("disk")).read(0, 8 * MiB);
    expect(stored.equals(Buffer.alloc(8 * MiB, 3))).toBe(true);
  });
});

describeWith(["qemu-img"], "the banner", () => {
  it.each(["unix", "tcp"] as const)(
    "has commands that work as typed on %s, at every start",
    async (transport) => {
      const server = prepareServer({ transport });
      for (const entryCount of [3, 6]) {
        await server.start();
        await server.child.printed(/Ctrl-C/);
        const script = suggestedCommands(server.child.stdout).join("\n");
        expect(await new Child(["sh", "-ec", script], { cwd: "/" }).succeed()).toContain(
          "virtual size: 10 GiB",
        );
        expect(await server.api.list()).toHaveLength(entryCount);
        await server.stop();
      }
    },
  );

  it("quotes odd paths, and points at loopback for a wildcard", () => {
    const text = banner(
      { nbd: { kind: "tcp", host: "0.0.0.0", port: 1 }, api: { kind: "unix", path: "/it's here/api" } },
      [],
    );
    expect(text).toContain(`--api 'unix:/it'\\''s here/api' ls`);
    expect(text).toContain("nbd://127.0.0.1:1/demo-clone");
  });
});
