import { X509Certificate } from "node:crypto";
import { copyFileSync, readFileSync, renameSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { flagsOf, makeCertificates } from "../../support/certificates.ts";
import { describeWith } from "../../support/tools.ts";
import { KiB, MiB } from "../../support/units.ts";
import { prepareMonitored, scrape, startMonitored, untilReadiness, untilScraped } from "./http.ts";

const BLOCK = Buffer.alloc(4 * KiB, 7);

describe("the metrics of serve", () => {
  it("count known I/O exactly", async () => {
    const { server, http } = await startMonitored();
    const volume = "disk";
    await server.api.create(volume, 64 * MiB);
    const client = await server.connect(volume);
    for (let block = 0; block < 100; block++) await client.write(block * BLOCK.length, BLOCK);
    // Backwards, so that nothing is read ahead.
    for (let block = 69; block >= 0; block--) await client.read(block * BLOCK.length, BLOCK.length);
    await client.trim(32 * MiB, MiB);

    const dirty = await scrape(http);
    for (const [operation, count, bytes] of [
      ["write", 100, 400 * KiB],
      ["read", 70, 280 * KiB],
      ["zero", 1, MiB],
    ] as const) {
      const labels = { volume, operation };
      expect(dirty.value("volume_requests_total", labels)).toBe(count);
      expect(dirty.value("volume_bytes_total", labels)).toBe(bytes);
      expect(dirty.value("volume_errors_total", labels)).toBe(0);
      expect(dirty.value("volume_request_duration_seconds_count", labels)).toBe(count);
      expect(dirty.value("volume_request_duration_seconds_sum", labels)).toBeGreaterThan(0);
      const buckets = dirty.values("volume_request_duration_seconds_bucket", labels);
      expect(buckets).toEqual(buckets.toSorted((a, b) => a - b));
      expect(buckets.at(-1)).toBe(count);
    }
    expect(dirty.value("volume_running_requests", { volume })).toBe(0);
    expect(dirty.value("volume_clients", { volume })).toBe(1);
    expect(dirty.value("volume_cache_mode", { volume, mode: "writeback" })).toBe(1);
    expect(dirty.value("volume_mirror_state", { volume, state: "off" })).toBe(1);
    expect(dirty.value("volume_dirty_bytes", { volume })).toBe(400 * KiB);
    expect(dirty.value("cache_dirty_bytes")).toBe(400 * KiB);
    expect(dirty.value("cache_dirty_age_seconds")).toBeGreaterThan(0);
    expect(dirty.value("cache_size_bytes")).toBe(64 * MiB);
    expect(dirty.value("cache_used_bytes")).toBe(400 * KiB);
    expect(dirty.value("cache_hits_total")).toBe(70);
    expect(dirty.value("cache_misses_total")).toBe(0);
    expect(dirty.value("store_bytes_total", { operation: "write" })).toBe(0);

    await client.flush();
    // The rest of the last chunk that was written, which only the store has.
    await client.read(400 * KiB, 8 * KiB);
    const clean = await scrape(http);
    expect(clean.value("volume_request_duration_seconds_count", { volume, operation: "flush" })).toBe(1);
    expect(clean.value("volume_dirty_bytes", { volume })).toBe(0);
    expect(clean.value("volume_dirty_age_seconds", { volume })).toBe(0);
    expect(clean.value("cache_misses_total")).toBe(2);
    expect(clean.value("store_bytes_total", { operation: "write" })).toBe(400 * KiB);
    expect(clean.value("store_bytes_total", { operation: "read" })).toBe(8 * KiB);
    expect(clean.value("store_errors_total")).toBe(0);
    expect(clean.value("store_size_bytes")).toBe((await server.api.df()).totalBytes);
    expect(clean.value("store_free_bytes")).toBeLessThan(clean.value("store_size_bytes")!);
    expect(clean.value("catalog_provisioned_bytes")).toBe(64 * MiB);
  });

  it("follow a rename, and go when the volume is detached", async () => {
    const { server, http } = await startMonitored({ cacheMode: "off" });
    const odd = "0x1f+a@b:c.d";
    await server.api.create("007", MiB);
    const client = await server.connect("007");
    await client.write(0, BLOCK);
    expect((await scrape(http)).volumes).toEqual(["007"]);

    await server.api.rename("007", odd);
    const renamed = await untilScraped(http, "the new name", ({ volumes }) => volumes.includes(odd));
    expect(renamed.volumes).toEqual([odd]);
    expect(renamed.value("volume_requests_total", { volume: odd, operation: "write" })).toBe(1);
    expect(renamed.value("volume_cache_mode", { volume: odd, mode: "off" })).toBe(1);
    expect(renamed.value("volume_dirty_bytes", { volume: odd })).toBe(0);

    await client.disconnect();
    await untilScraped(http, "the series to go", ({ volumes }) => volumes.length === 0);
  });

  it("name a lost volume and count its errors, until the loss is accepted", async () => {
    const { server, http } = await startMonitored();
    await server.api.create("disk", MiB);
    await (await server.connect("disk")).write(0, BLOCK);
    await server.kill();
    await server.losePool();
    await server.start();
    const client = await server.connect("disk");
    await expect(client.read(0, BLOCK.length)).rejects.toThrow();

    const lost = await scrape(http);
    expect(lost.value("catalog_lost_volumes")).toBe(1);
    expect(lost.value("volume_lost", { volume: "disk" })).toBe(1);
    expect(lost.value("volume_failing", { volume: "disk" })).toBe(1);
    expect(lost.value("volume_errors_total", { volume: "disk", operation: "read" })).toBe(1);
    expect(lost.value("ready")).toBe(1);

    await client.disconnect();
    await server.api.acceptLoss("disk");
    const accepted = await scrape(http);
    expect(accepted.value("catalog_lost_volumes")).toBe(0);
    expect(accepted.values("volume_lost")).toEqual([]);
  });

  it("count store errors, and leave out the space, while the store is gone", async () => {
    const { server, http } = await startMonitored();
    const elsewhere = server.scratch.path("elsewhere");
    renameSync(server.dataDirectory, elsewhere);
    expect(await untilReadiness(http, /the store fails: .*ENOENT/)).toMatchObject({ status: 503 });
    const gone = await scrape(http);
    expect(gone.value("ready")).toBe(0);
    expect(gone.value("store_errors_total")).toBeGreaterThan(0);
    expect(gone.values("store_free_bytes")).toEqual([]);

    renameSync(elsewhere, server.dataDirectory);
    expect(await untilReadiness(http, /^ready/)).toMatchObject({ status: 200 });
  });
});

describeWith(["promtool"], "the metrics of many volumes", () => {
  it("are complete and pass promtool, though they are written in several turns", async () => {
    const { server, http } = await startMonitored();
    const names = Array.from({ length: 20 }, (_, index) => `disk${index}`);
    for (const name of names) {
      await server.api.create(name, MiB);
      await (await server.connect(name)).read(0, BLOCK.length);
    }
    const found = await scrape(http);
    expect(found.values("volume_request_duration_seconds_count")).toEqual(names.map(() => 1));
    expect(found.values("volume_request_duration_seconds_bucket")).toHaveLength(16 * names.length);
    await found.checkWithPromtool();
  });
});

describeWith(["openssl", "promtool"], "the metrics of serve with TLS", () => {
  it("give the expiry of the certificate in use, and pass promtool", async () => {
    const { server, http, flags } = prepareMonitored();
    const certificates = makeCertificates(server.scratch.path("tls"));
    const expiryOf = (path: string) => Date.parse(new X509Certificate(readFileSync(path)).validTo) / 1000;
    await server.start({ flags: [...flags, ...flagsOf(certificates)] });
    const first = await scrape(http);
    expect(first.value("certificate_expiry_timestamp_seconds")).toBe(expiryOf(certificates.cert));
    await first.checkWithPromtool();

    const renewed = certificates.authority.issue("renewed", { toDays: 90 });
    for (const file of ["cert", "key"] as const) copyFileSync(renewed[file], certificates[file]);
    await untilScraped(
      http,
      "the new expiry",
      (found) => found.value("certificate_expiry_timestamp_seconds") === expiryOf(renewed.cert),
    );
  });
});
