import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach, expect, it, onTestFailed } from "vitest";
import { METRICS } from "../../../services/common/monitoring/metrics.ts";
import { Cluster } from "../../support/cluster.ts";
import { SwiftClient, answerTo, writeCredentials } from "../../support/gateway.ts";
import { Scratch } from "../../support/scratch.ts";
import { CHECKOUT } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { scrape, untilScraped } from "../../system/monitoring/http.ts";
import { AWKWARD_NAMES, freePort, inByteOrder, listedNames, md5, onWire } from "./fixture.ts";

/** More than all the buffers between a mapperd and a client hold. */
const LARGE = randomBytes(48 * MiB);

describeWith(["openssl"], "a cluster's gateway, with mutual TLS", () => {
  let scratch: Scratch;
  let cluster: Cluster;
  let ann: SwiftClient;

  beforeAll(async () => {
    scratch = new Scratch();
    const address = `127.0.0.1:${await freePort()}`;
    const flags = ["--swift", address, "--swift-credentials", writeCredentials(scratch.path("users"))];
    await (cluster = new Cluster({ tls: true, cacheSize: "8M", flags })).start();
    ann = await new SwiftClient(`http://${address}`).logIn();
    await ann.upload("c/large", LARGE);
  });
  beforeEach(() => onTestFailed(() => console.error(cluster.logs())));
  afterAll(() => cluster.dispose().then(() => scratch.remove()));

  const untilGateway = (metric: string, test: (values: number[]) => boolean) =>
    untilScraped(cluster.member("gateway1").http, metric, (found) => test(found.values(metric)));
  const untilLinked = () => untilGateway("peer_up", (values) => values.every(Boolean));
  const mapperdInUse = () =>
    cluster.busiest("mapperd", () => ann.send("GET", "c/large", { range: "bytes=-8000000" }));

  it("passes on every kind of call, name and refusal", async () => {
    for (const name of AWKWARD_NAMES) await ann.upload(`names/${name}`, name);
    expect(await listedNames(ann, "names")).toEqual(inByteOrder(AWKWARD_NAMES));
    expect(await listedNames(ann, "names", "prefix=a&delimiter=/&reverse=on&limit=2&marker=b")).toEqual([
      "a/",
      "a+b",
    ]);
    expect(await listedNames(ann, "", "delimiter=m")).toEqual(["c", "nam"]);
    expect(await listedNames(ann, "names", "limit=0")).toEqual([]);

    await ann.succeed("POST", "", { "x-account-meta-a": "1" });
    expect((await ann.send("HEAD", "")).headers).toMatchObject({
      "x-account-meta-a": "1",
      "x-account-container-count": "2",
    });
    await ann.upload("c/dynamic", "", { "x-object-manifest": "names/caf" });
    await ann.succeed(
      "PUT",
      "c/static?multipart-manifest=put",
      {},
      '[{"path":"names/100%"},{"path":"names/a+b"}]',
    );
    const metadata = { "x-object-meta-place": onWire("Τήνος") };
    await ann.succeed("POST", "c/static", metadata);
    await ann.succeed("COPY", "c/static", { destination: "c/whole" });
    expect(await ann.send("GET", "c/whole")).toMatchObject({ text: "100%a+b", headers: metadata });
    expect(String(await ann.download("c/dynamic"))).toBe("cafe\u0301caf\u00E9");

    expect((await ann.send("PUT", "c/whole", { etag: md5("") }, "data")).status).toBe(422);
    expect((await ann.send("PUT", "c/whole", { "if-none-match": "*" }, "data")).status).toBe(412);
    expect((await ann.send("DELETE", "names")).status).toBe(409);
    await ann.succeed("DELETE", "c/whole");
    expect((await ann.send("GET", "c/whole")).status).toBe(404);
  });

  it("exposes the metrics that the documentation lists", async () => {
    const page = readFileSync(join(CHECKOUT, "docs/reference/metrics.md"), "utf8");
    const documented = [...page.matchAll(/^\| `archipelago_(\w+)`(?:[^|]*\|){3}[^|]*\b(?:gateway|all)\b/gm)];
    const { text } = await scrape(cluster.member("gateway1").http);
    const exposed = Object.keys(METRICS).filter((name) => text.includes(`# TYPE archipelago_${name} `));
    expect(exposed).toEqual(documented.map(([, name]) => name));
  });

  it("moves much data in both directions at once", async () => {
    const data = LARGE.subarray(0, 16 * MiB);
    const range = `bytes=0-${data.length - 1}`;
    const transfers = Array.from({ length: 6 }, (_, index) => [
      ann.succeed("PUT", `c/${index}`, {}, data).then(({ headers }) => headers.etag),
      ann.succeed("GET", "c/large", { range }).then(({ body }) => md5(body)),
    ]);
    expect(new Set(await Promise.all(transfers.flat()))).toEqual(new Set([md5(data)]));
  });

  it("leaves the old object when the client, the gateway or the mapperd goes during an upload", async () => {
    await ann.upload("c/kept", "old");
    for (const victim of ["client", "gateway1", "mapperd"]) {
      const name = victim === "mapperd" ? await mapperdInUse() : victim;
      const request = ann.open("PUT", "c/kept");
      const outcome = answerTo(request).then(
        ({ status }) => status,
        () => "cut",
      );
      await new Promise((resolve) => request.write(LARGE, resolve));
      if (victim === "client") request.destroy();
      else await cluster.restart(name);
      expect(await outcome, victim).toBe(victim === "mapperd" ? 503 : "cut");
      request.destroy();
      await untilGateway("gateway_running_transfers", (values) => !values.some(Boolean));
      await untilLinked();
      expect(md5(await ann.download("c/kept")), victim).toBe(md5("old"));
    }
  });

  it("carries a download on through the other mapperd when its own hangs", async () => {
    await untilLinked();
    const name = await mapperdInUse();
    const [response] = await once(ann.open("GET", "c/large").end(), "response");
    await cluster.whileFrozen([name], async () => {
      expect(md5(await buffer(response))).toBe(md5(LARGE));
      await ann.upload("c/meanwhile", "data");
    });
  });
});
