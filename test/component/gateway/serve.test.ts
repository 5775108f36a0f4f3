import { randomBytes } from "node:crypto";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { Authority } from "../../support/certificates.ts";
import { prepareServer } from "../../support/fixtures.ts";
import { KEYS, SwiftClient, startWithGateway, writeCredentials } from "../../support/gateway.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { scrape, untilScraped } from "../../system/monitoring/http.ts";
import { md5 } from "./fixture.ts";

describeWith(["openssl", "promtool"], "serve with a gateway", () => {
  it("keeps tokens and the old object when it is killed during an upload, and counts what it does", async () => {
    const server = prepareServer();
    const http = `unix:${server.scratch.path("http.sock")}`;
    const options = { flags: ["--http", http] };
    const before = await startWithGateway(server, options);
    await before.upload("private/name", "old");
    await before.send("MKCOL", "private");
    const found = await scrape(http);
    expect(found.value("gateway_requests_total", { method: "PUT", status: "201" })).toBe(2);
    expect(found.value("gateway_requests_total", { method: "other", status: "405" })).toBe(1);
    expect(found.value("gateway_bytes_total", { direction: "upload" })).toBe(3);
    expect(found.text).not.toMatch(/alpha|private|MKCOL/);
    await found.checkWithPromtool();

    before.open("PUT", "private/name").write(randomBytes(20 * MiB));
    await untilScraped(
      http,
      "the data",
      (it) => it.value("gateway_bytes_total", { direction: "upload" })! > 20 * MiB,
    );
    await server.kill();
    const { origin } = await startWithGateway(server, options);
    const after = new SwiftClient(origin, before.account, before.token);
    expect(md5(await after.download("private/name"))).toBe(md5("old"));
    expect((await server.stop()).code).toBe(0);
  });

  it("follows its credentials and its certificate, and speaks only HTTPS", async () => {
    const server = prepareServer();
    const [first, second] = ["first", "second"].map((name) =>
      new Authority(server.scratch.directory, name).issue("gateway", { usage: "serverAuth" }),
    );
    const flags = ["--swift-tls-cert", first.cert, "--swift-tls-key", first.key];
    const ann = await startWithGateway(server, { flags }, readFileSync(first.ca));
    const bob = await ann.logIn("beta:bob");
    await expect(new SwiftClient(ann.origin.replace("https", "http")).logIn()).rejects.toThrow();

    const file = server.scratch.path("swift-users");
    writeFileSync(file, "alpha:ann tooshort\n");
    await server.child.until("a complaint", () => server.child.stderr.includes("keeping the former users"));
    expect(server.child.stderr).not.toContain("tooshort");
    await ann.succeed("HEAD", "");

    writeCredentials(file, { ...KEYS, "alpha:ann": "another-key-0123456789" });
    await until("the token to die", async () => (await ann.send("HEAD", "")).status === 401, 100);
    await bob.succeed("HEAD", "");
    await ann.logIn("alpha:ann", "another-key-0123456789");

    copyFileSync(second.cert, first.cert);
    copyFileSync(second.key, first.key);
    await server.child.until("the reload", () => server.child.stderr.includes("reloaded the TLS files"));
    await new SwiftClient(ann.origin, "", "", readFileSync(second.ca)).logIn("beta:bob");
  });
});
