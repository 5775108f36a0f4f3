import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { connect } from "node:net";
import { hostname } from "node:os";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { run } from "../../support/child.ts";
import { startServer } from "../../support/fixtures.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { bufCurl, checkHealth, servicesAt, watchHealth } from "./grpc.ts";
import { get, prepareMonitored, scrape, startMonitored, untilReadiness } from "./http.ts";

describe("--http", () => {
  it("serves on a TCP port that it logs, and labels every log line", async () => {
    const server = await startServer({ flags: ["--http", "127.0.0.1:0"] });
    const [, http] = await server.child.until("the address", () =>
      /"http":"(.*?)"/.exec(server.child.stderr),
    );
    expect(await get(http, "/healthz")).toEqual({ status: 200, body: "alive\n" });
    expect(await get(http, "/readyz?verbose")).toEqual({ status: 200, body: "ready\n" });
    expect(await get(http, "/metrics", "HEAD")).toEqual({ status: 200, body: "" });
    expect(await get(http, "/")).toMatchObject({ status: 404 });
    expect(await get(http, "/metrics", "POST")).toMatchObject({ status: 405 });
    expect(await get(http, `/${"x".repeat(9000)}`)).toMatchObject({ status: 431 });

    const second = prepareMonitored().server.launch({ flags: ["--http", http] });
    expect((await second.exited).stderr).toContain(`cannot serve HTTP on ${http}: it is in use`);

    const { code, stderr } = await server.stop();
    expect(code).toBe(0);
    for (const line of stderr.trim().split("\n"))
      expect(JSON.parse(line)).toMatchObject({ role: "serve", name: hostname() });
  });

  it("makes room for a probe among idle connections, and drops those in the end", async () => {
    const { http } = await startMonitored();
    const sockets = [];
    onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
    for (let count = 0; count < 70; count++) {
      sockets.push(connect(parseAddress(http)).resume());
      await once(sockets.at(-1), "connect");
    }
    expect(await get(http, "/healthz")).toMatchObject({ status: 200 });
    await until("the oldest to be dropped", () => sockets[6].closed);
    expect(sockets.at(-1).closed).toBe(false);
    await until("the rest to be dropped", () => sockets.every((socket) => socket.closed));
  });

  it("answers while the start hangs on the disk", async () => {
    const { server, http, flags } = prepareMonitored();
    mkdirSync(server.dataDirectory);
    // Opening it blocks for as long as it has no writer.
    await run("mkfifo", join(server.dataDirectory, "format"));
    server.launch({ flags });
    expect(await untilReadiness(http, /./)).toEqual({ status: 503, body: "starting\n" });
    expect(await get(http, "/healthz")).toMatchObject({ status: 200 });
    expect((await scrape(http)).value("ready")).toBe(0);
  });
});

describe("the gRPC listener of serve", () => {
  it("reports health, and tells a watcher when it stops", async () => {
    const server = await startServer();
    expect(await checkHealth(server.apiAddress)).toEqual({ status: "SERVING" });
    expect(await checkHealth(server.apiAddress, "archipelago.v1.AdminService")).toEqual({
      status: "SERVING",
    });
    await expect(checkHealth(server.apiAddress, "archipelago.v1.StoreService")).rejects.toThrow("NOT_FOUND");

    const statuses = watchHealth(server.apiAddress);
    await until("the first status", () => statuses.length > 0);
    expect(await server.stop()).toMatchObject({ code: 0 });
    await expect.poll(() => statuses).toEqual(["SERVING", "NOT_SERVING"]);
  });

  it("can be used by a client that has no .proto files", async () => {
    const { apiAddress, api } = await startServer();
    for (const version of ["grpc-v1", "grpc-v1alpha"]) {
      expect(await servicesAt(apiAddress, "--reflect-protocol", version)).toEqual([
        "archipelago.v1.AdminService",
        "grpc.health.v1.Health",
      ]);
    }
    const call = async (method: string, request: object) =>
      JSON.parse(await bufCurl(apiAddress, method, "--data", JSON.stringify(request)));
    expect(
      await call("/archipelago.v1.AdminService/Create", { name: "made", size_bytes: MiB }),
    ).toMatchObject({
      entry: { name: "made" },
    });
    expect(await api.info("made")).toMatchObject({ sizeBytes: MiB });
    expect(await call("/grpc.health.v1.Health/Check", {})).toEqual({ status: "SERVING" });
  });
});
