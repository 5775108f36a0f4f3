import { describe, expect, it, vi } from "vitest";
import type { SwiftClient } from "../../support/gateway.ts";
import { listedNames, md5, startGateway } from "./fixture.ts";

const PARTS = ["abc", "", "defg", "hi"];
const ETAG = `"${md5(PARTS.map(md5).join(""))}"`;
const ENTRIES = PARTS.map((part, index) => ({
  path: `/parts/é ${index}`,
  etag: md5(part),
  size_bytes: part.length,
}));

const putManifest = (client: SwiftClient, entries: unknown, headers = {}) =>
  client.send("PUT", "c/big?multipart-manifest=put", headers, JSON.stringify(entries) ?? "[");

async function withLargeObject(kind: string): Promise<SwiftClient> {
  const { ann } = await startGateway();
  for (const [index, part] of PARTS.entries()) await ann.upload(`parts/é ${index}`, part);
  if (kind === "dynamic") await ann.upload("c/big", "", { "x-object-manifest": "parts/%C3%A9%20" });
  else
    expect(await putManifest(ann, ENTRIES, { etag: ETAG })).toMatchObject({
      status: 201,
      headers: { etag: ETAG },
    });
  return ann;
}

describe.for([
  ["dynamic", { "x-object-manifest": "parts/%C3%A9%20" }],
  ["static", { "x-static-large-object": "True" }],
] as const)("a %s large object", ([kind, mark]) => {
  it("reads as its segments, in any range, also after a POST", async () => {
    const ann = await withLargeObject(kind);
    await ann.succeed("POST", "c/big", { "x-object-meta-a": "1" });
    expect((await ann.send("HEAD", "c/big")).headers).toMatchObject({
      ...mark,
      etag: ETAG,
      "content-length": "9",
    });
    expect((await ann.send("GET", "c/big", { "if-none-match": ETAG })).status).toBe(304);
    for (let first = 0; first < 9; first++) {
      for (let last = first; last < 9; last++) {
        const { text } = await ann.send("GET", "c/big", { range: `bytes=${first}-${last}` });
        expect(text).toBe("abcdefghi".slice(first, last + 1));
      }
    }
  });

  it("is copied as a plain object, or on request as a manifest", async () => {
    const ann = await withLargeObject(kind);
    await ann.succeed("COPY", "c/big?multipart-manifest=get", { destination: "c/manifest" });
    expect(await ann.send("GET", "c/manifest")).toMatchObject({ text: "abcdefghi", headers: mark });
    await ann.succeed("COPY", "c/big", { destination: "c/whole" });
    await ann.succeed("DELETE", "parts/%C3%A9%200");
    const whole = await ann.send("GET", "c/whole");
    expect(whole).toMatchObject({ text: "abcdefghi", headers: { etag: md5("abcdefghi") } });
    expect(whole.headers).not.toMatchObject(mark);
  });
});

describe("a dynamic manifest", () => {
  it("follows its segments, and has bytes of its own", async () => {
    const ann = await withLargeObject("dynamic");
    await ann.upload("parts/é 9", "!");
    expect(String(await ann.download("c/big"))).toBe("abcdefghi!");
    expect((await ann.send("GET", "c/big?multipart-manifest=get")).text).toBe("");
    expect((await ann.send("PUT", "c/bad", { "x-object-manifest": "parts" })).status).toBe(400);
  });

  it("is refused if no segment could have such a name", async () => {
    const { ann } = await startGateway();
    const put = async (containerBytes: number, prefixBytes: number) => {
      const manifest = `${"x".repeat(containerBytes)}/${"x".repeat(prefixBytes)}`;
      return (await ann.send("PUT", "c/big", { "x-object-manifest": manifest })).status;
    };
    expect([await put(256, 1024), await put(257, 1), await put(1, 1025)]).toEqual([201, 400, 400]);
    await ann.succeed("HEAD", "c/big");
  });

  it("does not pass for unchanged by its date, which its segments leave as it is", async () => {
    const ann = await withLargeObject("dynamic");
    const date = (await ann.send("HEAD", "c/big")).headers["last-modified"]!;
    await ann.upload("parts/é 0", "ABC");
    const fresh = { status: 200, text: "ABCdefghi" };
    expect(await ann.send("GET", "c/big", { "if-modified-since": date })).toMatchObject(fresh);
    expect(await ann.send("GET", "c/big", { "if-range": date, range: "bytes=2-" })).toMatchObject(fresh);
  });
});

describe("a static manifest", () => {
  it("is listed with its full size, and can be read back in both forms", async () => {
    const ann = await withLargeObject("static");
    const json = async (path: string) => JSON.parse((await ann.succeed("GET", path)).text);
    expect(await json("c?format=json")).toMatchObject([{ bytes: 9, slo_etag: ETAG }]);
    expect(await json("c/big?multipart-manifest=get&format=raw")).toEqual(ENTRIES);
    expect((await json("c/big?multipart-manifest=get"))[0]).toEqual({
      name: "/parts/é 0",
      hash: md5("abc"),
      bytes: 3,
    });
  });

  it("is refused unless it matches its segments", async () => {
    const ann = await withLargeObject("static");
    await ann.succeed("COPY", "c/big?multipart-manifest=get", { destination: "c/nested" });
    const [good] = ENTRIES;
    for (const [entries, complaint] of [
      [[{ ...good, etag: md5("x") }], "its ETag is"],
      [[{ ...good, size_bytes: 4 }], "its size is 3"],
      [[{ path: "parts/none" }], "no such object"],
      [[{ path: "parts" }], "names no object"],
      [[{ path: "c/big" }], "the manifest itself"],
      [[{ path: "c/nested" }], "a large object itself"],
      [[{ ...good, range: "0-1" }], "ranges and inline data are not offered"],
      [[], "no segments"],
      [undefined, "not JSON"],
    ] as const) {
      expect(await putManifest(ann, entries)).toMatchObject({
        status: 400,
        text: expect.stringContaining(complaint),
      });
    }
    expect((await putManifest(ann, [good], { etag: ETAG })).status).toBe(422);
    expect((await ann.send("PUT", "c/big", { "x-static-large-object": "True" }, "[]")).status).toBe(400);
    expect(String(await ann.download("c/big"))).toBe("abcdefghi");
  });

  it("never gives the bytes of a segment that has changed", async () => {
    const ann = await withLargeObject("static");
    await ann.upload("parts/é 2", "DEFG");
    expect((await ann.send("GET", "c/big", { range: "bytes=3-" })).status).toBe(409);
    await expect(ann.download("c/big")).rejects.toThrow(/aborted|ECONNRESET|hang up/);
  });

  it("takes its segments along only on request", async () => {
    const ann = await withLargeObject("static");
    await ann.succeed("COPY", "c/big?multipart-manifest=get", { destination: "c/twin" });
    await ann.succeed("DELETE", "c/twin");
    expect((await ann.send("DELETE", "parts/%C3%A9%200?multipart-manifest=delete")).status).toBe(400);
    expect((await ann.send("DELETE", "c/big?multipart-manifest=delete")).text).toContain(
      "Number Deleted: 5\n",
    );
    expect([await listedNames(ann, "c"), await listedNames(ann, "parts")]).toEqual([[], []]);
  });
});

describe("a manifest", () => {
  async function start() {
    const { ann, files } = await startGateway();
    await ann.upload("c/segment", "segment");
    const uploads = {
      segment: () => putManifest(ann, [{ path: "c/segment" }]),
      plain: () => ann.upload("c/big", "plain", { "content-type": "text/plain" }),
    };
    return { ann, files, uploads };
  }

  it.each([
    ["segment", "plain"],
    ["plain", "segment"],
  ])("stays with its own data when %s turns %s under a POST or a copy", async (former, latter) => {
    const { ann, files, uploads } = await start();
    for (const method of ["relabel", "copy"]) {
      const real = files[method].bind(files);
      vi.spyOn(files, method).mockImplementation((...args) => uploads[latter]().then(() => real(...args)));
    }
    await uploads[former]();
    await ann.succeed("POST", "c/big");
    const { text, headers } = await ann.send("GET", "c/big");
    expect([text, headers["content-type"] === "text/plain"]).toEqual([latter, latter === "plain"]);
    await uploads[former]();
    await ann.succeed("COPY", "c/big?multipart-manifest=get", { destination: "c/copy" });
    expect((await ann.send("GET", "c/copy")).text).toBe(latter);
  });

  it("is never served as a segment's data", async () => {
    const { ann, uploads } = await start();
    await uploads.segment();
    await ann.upload("c/outer", "", { "x-object-manifest": "c/big" });
    expect((await ann.send("GET", "c/outer")).text).toContain("c/big is a static large object itself");
    expect((await ann.send("COPY", "c/outer", { destination: "c/copy" })).status).toBe(400);
    await ann.succeed("HEAD", "c/outer");
  });
});
