import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { makeCertificates } from "../../support/certificates.ts";
import { Child } from "../../support/child.ts";
import { DEFAULT_USER, KEYS, type SwiftClient, startWithGateway } from "../../support/gateway.ts";
import { Server } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { inByteOrder, listedNames, md5, onWire } from "./fixture.ts";

const NAMES = [
  ...["plain", "100%", "%2e%2e", "a+b c", "q?x=1&y#z", "<'\">", "...", "back\\slash", "line\nbreak"],
  ...["Ελλάδα/νησί 🏝️", "deep/er/and/deeper", "deep/..dots"],
  // Enough for swift to delete them in bulk.
  ...Array.from({ length: 12 }, (_, index) => `many/${index}`),
];
/** Three segments, of which the last is short. */
const LARGE = randomBytes(5 * MiB + 1);
const SEGMENT_BYTES = 2 * MiB;

function digestsIn(directory: string): Record<string, string> {
  const names = readdirSync(directory, { recursive: true, encoding: "utf8" });
  const files = names.filter((name) => statSync(join(directory, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, md5(readFileSync(join(directory, name)))]));
}

describeWith(["swift", "rclone", "openssl"], "the usual clients, over HTTPS", () => {
  let server: Server;
  let client: SwiftClient;
  let env: Record<string, string>;

  beforeAll(async () => {
    server = new Server();
    const { cert, key, ca } = makeCertificates(server.scratch.path("tls"));
    const flags = ["--swift-tls-cert", cert, "--swift-tls-key", key];
    client = await startWithGateway(server, { flags }, readFileSync(ca));
    const [auth, user, secret] = [`${client.origin}/auth/v1.0`, DEFAULT_USER, KEYS[DEFAULT_USER]];
    env = {
      ...{ ST_AUTH: auth, ST_USER: user, ST_KEY: secret, OS_CACERT: ca, no_proxy: "127.0.0.1" },
      ...{ RCLONE_SWIFT_AUTH: auth, RCLONE_SWIFT_USER: user, RCLONE_SWIFT_KEY: secret, RCLONE_CA_CERT: ca },
      // A client that tries again would hide a failure.
      ...{ RCLONE_RETRIES: "1", RCLONE_LOW_LEVEL_RETRIES: "1", RCLONE_CONFIG: "/dev/null" },
      RCLONE_SWIFT_CHUNK_SIZE: `${SEGMENT_BYTES}B`,
    };
  });
  afterAll(() => server.dispose());

  const swift = (cwd: string, ...args: string[]) =>
    new Child(["swift", "--retries=0", ...args], { cwd, env }).succeed();
  const rclone = (...args: string[]) => new Child(["rclone", ...args], { env }).succeed();

  function makeTree(name: string): string {
    const tree = server.scratch.path(name);
    const contents = [...NAMES.map((name) => [name, name]), ["empty", ""], ["large +é", LARGE]] as const;
    for (const [path, data] of contents) {
      mkdirSync(dirname(join(tree, path)), { recursive: true });
      writeFileSync(join(tree, path), data);
    }
    return tree;
  }

  it.for([
    ["dynamic", [], "x-object-manifest"],
    ["static", ["--use-slo"], "x-static-large-object"],
  ] as const)("swift round-trips a tree with a %s large object", async ([name, flags, mark]) => {
    const tree = makeTree(name);
    const upload = (...more: string[]) =>
      swift(tree, "upload", `--segment-size=${SEGMENT_BYTES}`, ...flags, ...more, name, ".");
    await upload("--meta=place:Νάξος");
    expect(await listedNames(client, name)).toEqual(inByteOrder(Object.keys(digestsIn(tree))));
    const { headers } = await client.succeed("HEAD", `${name}/large%20+%C3%A9`);
    expect(headers).toMatchObject({ [mark]: expect.any(String), "x-object-meta-place": onWire("Νάξος") });
    const segments = await listedNames(client, `${name}_segments`);
    expect(segments).toHaveLength(3);

    writeFileSync(join(tree, "plain"), "changed");
    await upload("--changed");
    expect(await listedNames(client, `${name}_segments`)).toEqual(segments);
    await swift(tree, "download", `--output-dir=${tree}.copy`, name);
    expect(digestsIn(`${tree}.copy`)).toEqual(digestsIn(tree));

    await swift(tree, "copy", `--destination=/${name}/whole`, name, "large +é");
    expect(await swift(tree, "stat", name, "whole")).toContain(`ETag: ${md5(LARGE)}`);
    await swift(tree, "delete", name, "large +é");
    expect(await listedNames(client, `${name}_segments`)).toEqual([]);
    await swift(tree, "delete", name);
    expect((await client.send("HEAD", name)).status).toBe(404);
  });

  it("rclone syncs, checks, moves and purges a tree with a large object", async () => {
    const tree = makeTree("rclone");
    await rclone("sync", tree, ":swift:tree");
    expect(await listedNames(client, "tree_segments")).toHaveLength(3);
    writeFileSync(join(tree, "plain"), "changed");
    rmSync(join(tree, "100%"));
    await expect(rclone("check", tree, ":swift:tree")).rejects.toThrow("2 differences found");
    await rclone("sync", tree, ":swift:tree");
    await rclone("check", "--download", tree, ":swift:tree");

    await rclone("move", ":swift:tree", ":swift:moved");
    await rclone("copy", "--multi-thread-cutoff=1M", ":swift:moved", `${tree}.copy`);
    expect(digestsIn(`${tree}.copy`)).toEqual(digestsIn(tree));
    await rclone("purge", ":swift:moved");
    expect((await client.send("HEAD", "moved")).status).toBe(404);
    for (const container of ["tree", "tree_segments", "moved_segments"])
      expect(await listedNames(client, container), container).toEqual([]);
  });

  it("rclone checks and deletes a static large object of swift's", async () => {
    const tree = server.scratch.path("mixed");
    mkdirSync(tree);
    writeFileSync(join(tree, "large"), LARGE);
    await swift(tree, "upload", "--use-slo", `--segment-size=${SEGMENT_BYTES}`, "mixed", "large");
    await rclone("check", "--download", tree, ":swift:mixed");
    await rclone("delete", ":swift:mixed");
    expect([await listedNames(client, "mixed"), await listedNames(client, "mixed_segments")]).toEqual([
      [],
      [],
    ]);
  });
});
