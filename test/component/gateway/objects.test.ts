import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { Readable } from "node:stream";
import { describe, expect, it, vi } from "vitest";
import { answerTo } from "../../support/gateway.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import {
  AWKWARD_NAMES,
  connectRaw,
  headOf,
  inByteOrder,
  listedNames,
  md5,
  onWire,
  startGateway,
} from "./fixture.ts";

const DIGITS = "0123456789";

describe("an object", () => {
  it.for([0, 1, 4 * MiB, 9 * MiB + 7])(
    "of %i bytes comes back as it went, with its MD5 for an ETag",
    async (size) => {
      const { ann } = await startGateway();
      const data = randomBytes(size);
      expect(await ann.send("PUT", "c/o", {}, data)).toMatchObject({
        status: 201,
        headers: { etag: md5(data) },
      });
      const headers = {
        etag: md5(data),
        "content-length": String(size),
        "content-type": "application/octet-stream",
      };
      expect(await ann.send("HEAD", "c/o")).toMatchObject({ status: 200, headers, text: "" });
      expect(md5(await ann.download("c/o"))).toBe(md5(data));
      expect((await ann.send("DELETE", "c/o")).status).toBe(204);
      for (const method of ["GET", "HEAD", "POST", "DELETE"])
        expect((await ann.send(method, "c/o")).status).toBe(404);
    },
  );

  it("may have any name, and stays in its container", async () => {
    const { ann } = await startGateway();
    await ann.succeed("PUT", "other");
    // With slashes and dots as they are, which is what a server could take for a path.
    const pathOf = (name: string) => `c/${encodeURIComponent(name).replaceAll("%2F", "/")}`;
    for (const name of AWKWARD_NAMES) await ann.succeed("PUT", pathOf(name), {}, name);
    expect(await listedNames(ann, "c")).toEqual(inByteOrder(AWKWARD_NAMES));
    for (const name of AWKWARD_NAMES) expect((await ann.succeed("GET", pathOf(name))).text).toBe(name);
    expect(await listedNames(ann, "other")).toEqual([]);
    expect((await ann.send("GET", "c/a+b")).text).toBe("a+b");
    expect((await ann.send("GET", "c/100%")).text).toBe("100%");
  });

  it.for([
    ["a name that is not UTF-8", "c/%FF", {}, 400],
    ["a name that is too long", `c/${"x".repeat(1025)}`, {}, 400],
    ["a container with no name", "/v1/AUTH_alpha//o", {}, 400],
    ["a container that is missing", "none/o", {}, 404],
    ["a value that is not UTF-8", "c/o", { "x-object-meta-a": "\xE9" }, 400],
    ["too much metadata", "c/o", { "x-object-meta-a": "x".repeat(9000) }, 400],
    ["the wrong ETag", "c/o", { etag: md5("other") }, 422],
  ] as const)("is refused for %s", async ([, path, headers, status]) => {
    const { ann } = await startGateway();
    expect((await ann.send("PUT", path, headers, "data")).status).toBe(status);
    expect(await listedNames(ann, "c")).toEqual([]);
  });

  it("keeps its metadata, in UTF-8, until a POST replaces all but its type", async () => {
    const { ann } = await startGateway();
    const headers = {
      "content-disposition": onWire('attachment; filename="νησί.txt"'),
      "content-type": "text/x-island",
      "x-object-meta-place": onWire("Νάξος 🏝️"),
    };
    // Chunked, since Node's client garbles a Content-Disposition that follows a Content-Length.
    await ann.succeed("PUT", "c/o", { ...headers, "x-stray": "1" }, Readable.from([Buffer.from("data")]));
    for (const method of ["GET", "HEAD"])
      expect((await ann.send(method, "c/o")).headers).toMatchObject(headers);
    expect((await ann.send("GET", "c/o")).headers).not.toHaveProperty("x-stray");

    expect((await ann.send("POST", "c/o", { "x-object-meta-new": "1" })).status).toBe(202);
    const changed = await ann.send("GET", "c/o");
    expect(changed).toMatchObject({
      text: "data",
      headers: { "content-type": "text/x-island", "x-object-meta-new": "1" },
    });
    expect(changed.headers).not.toHaveProperty("x-object-meta-place");
  });

  it("is read afresh if it is replaced just as a download begins", async () => {
    const { ann, files } = await startGateway();
    await ann.upload("c/o", "old");
    const read = files.read.bind(files);
    vi.spyOn(files, "read").mockImplementationOnce(async (...request) => {
      await ann.upload("c/o", "newer");
      return read(...request);
    });
    expect(await ann.send("GET", "c/o")).toMatchObject({ text: "newer", headers: { etag: md5("newer") } });
  });
});

describe("an upload", () => {
  it("may be chunked, but must otherwise say how long it is", async () => {
    const { ann } = await startGateway();
    await ann.succeed("PUT", "c/o", { etag: `"${md5("ab").toUpperCase()}"` }, Readable.from(["a", "b"]));
    const { socket, received, closed } = await connectRaw(ann);
    socket.write(headOf(ann, "PUT", "c/o", "Connection: close"));
    await closed;
    expect(received()).toMatch(/^HTTP\/1.1 411 /);
    expect(String(await ann.download("c/o"))).toBe("ab");
  });

  it("leaves the old object if its body is not the whole object as it is", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", DIGITS);
    for (const [headers, feature] of [
      [{ "content-range": "bytes 8-9/10" }, "uploads of a range"],
      [{ "transfer-encoding": "gzip, chunked" }, "transfer codings"],
    ] as const) {
      expect(await ann.send("PUT", "c/o", headers, Readable.from(["89"]))).toMatchObject({
        status: 400,
        text: expect.stringContaining(feature),
      });
    }
    expect(String(await ann.download("c/o"))).toBe(DIGITS);
  });

  it("is asked for its data only if that is wanted", async () => {
    const { ann } = await startGateway();
    const asking = { expect: "100-continue", "content-length": "4", "if-none-match": "*" };
    const wanted = ann.open("PUT", "c/o", asking);
    await once(wanted, "continue");
    expect((await answerTo(wanted.end("data"))).status).toBe(201);

    for (const [path, more, status] of [
      ["none/o", {}, 404],
      ["c/o", {}, 412],
      ["c/p", { "x-auth-token": "wrong" }, 401],
    ] as const) {
      const onContinue = vi.fn();
      const request = ann.open("PUT", path, { ...asking, ...more }).on("continue", onContinue);
      expect((await answerTo(request)).status).toBe(status);
      expect(onContinue).not.toHaveBeenCalled();
    }
    expect((await ann.send("PUT", "c/o", { "if-none-match": "*" }, "more")).status).toBe(412);
  });

  it.for([
    ["with a length", `Content-Length: ${10 * MiB}`, ""],
    ["in chunks", "Transfer-Encoding: chunked", `${(5 * MiB).toString(16)}\r\n`],
  ])("%s that is interrupted leaves the old object", async ([, framing, chunkHead]) => {
    const { ann, untilMetric } = await startGateway();
    await ann.upload("c/o", "old");
    for (const leave of ["end", "resetAndDestroy"] as const) {
      const { socket } = await connectRaw(ann);
      socket.write(headOf(ann, "PUT", "c/o", framing) + chunkHead);
      await new Promise((resolve) => socket.write(randomBytes(5 * MiB), resolve));
      await untilMetric("gateway_running_transfers", 1);
      expect(String(await ann.download("c/o"))).toBe("old");
      socket[leave]();
      await untilMetric("gateway_running_transfers", 0);
      expect(md5(await ann.download("c/o"))).toBe(md5("old"));
    }
  });

  it("leaves its connection fit for use when it is refused, and requests that follow keep their order", async () => {
    const { ann } = await startGateway();
    const { socket, received } = await connectRaw(ann);
    const tooLong = "x".repeat(9 * MiB);
    socket.write(
      `${headOf(ann, "PUT", "none/o", `Content-Length: ${MiB}`)}${"x".repeat(MiB)}` +
        `${headOf(ann, "PUT", "c/o?multipart-manifest=put", "Transfer-Encoding: chunked")}900000\r\n${tooLong}\r\n0\r\n\r\n` +
        `${headOf(ann, "PUT", "c/o", "Content-Length: 4")}data${headOf(ann, "GET", "c/o")}`,
    );
    await until("the last answer", () => received().endsWith("\r\n\r\ndata"));
    expect(received().match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(["404", "413", "201", "200"]);
  });
});

describe("a download", () => {
  it("gives the range that is asked for, or all if that makes no sense", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", DIGITS);
    for (const [range, status, text, where] of [
      ["bytes=2-4", 206, "234", "bytes 2-4/10"],
      ["bytes=7-", 206, "789", "bytes 7-9/10"],
      ["bytes=-2", 206, "89", "bytes 8-9/10"],
      ["bytes=-20", 206, DIGITS, "bytes 0-9/10"],
      ["bytes=8-99999999999999999999", 206, "89", "bytes 8-9/10"],
      ["bytes=0-0,10-", 206, "0", "bytes 0-0/10"],
      ["bytes=10-", 416, expect.any(String), "bytes */10"],
      ["bytes=-0", 416, expect.any(String), "bytes */10"],
      [`bytes=${Array(51).fill("0-0")}`, 416, expect.any(String), "bytes */10"],
      ["bytes=4-2", 200, DIGITS, undefined],
      ["lines=1-2", 200, DIGITS, undefined],
    ] as const) {
      const answer = await ann.send("GET", "c/o", { range });
      expect([answer.status, answer.text, answer.headers["content-range"]], range).toEqual([
        status,
        text,
        where,
      ]);
    }
  });

  it("gives several ranges as parts", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", DIGITS, { "content-type": "text/plain" });
    const { status, headers, text } = await ann.send("GET", "c/o", { range: "bytes=7-8, 0-1" });
    const boundary = /^multipart\/byteranges; boundary=(\w+)$/.exec(headers["content-type"]!)![1];
    const part = (where: string, data: string) =>
      `--${boundary}\r\nContent-Type: text/plain\r\nContent-Range: bytes ${where}/10\r\n\r\n${data}\r\n`;
    expect([status, text]).toEqual([206, `${part("7-8", "78")}${part("0-1", "01")}--${boundary}--\r\n`]);
  });

  it("heeds its conditions, and an ETag before a date", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", DIGITS);
    const { etag, "last-modified": now } = (await ann.send("HEAD", "c/o")).headers as Record<string, string>;
    const earlier = new Date(Date.parse(now) - 1000).toUTCString();
    for (const [headers, status] of [
      [{ "if-match": `"other", "${etag}"` }, 200],
      [{ "if-match": "*" }, 200],
      [{ "if-match": "other" }, 412],
      [{ "if-match": `W/"${etag}"` }, 412],
      [{ "if-none-match": etag }, 304],
      [{ "if-none-match": `W/"${etag}"` }, 304],
      [{ "if-none-match": "other", "if-modified-since": now }, 200],
      [{ "if-modified-since": now }, 304],
      [{ "if-modified-since": earlier }, 200],
      [{ "if-modified-since": "3000" }, 200],
      [{ "if-unmodified-since": now }, 200],
      [{ "if-unmodified-since": earlier }, 412],
      [{ "if-unmodified-since": earlier, "if-match": etag }, 200],
      [{ range: "bytes=1-2", "if-range": `"${etag}"` }, 206],
      [{ range: "bytes=1-2", "if-range": now }, 206],
      [{ range: "bytes=1-2", "if-range": '"other"' }, 200],
    ] as const) {
      expect((await ann.send("GET", "c/o", headers)).status, JSON.stringify(headers)).toBe(status);
    }
  });
});

describe("a copy", () => {
  it("is made from either end, with the metadata merged or afresh", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/é +", "data", {
      "content-type": "text/x",
      "x-object-meta-a": "1",
      "x-object-meta-b": "1",
    });
    const made = await ann.send("COPY", "c/%C3%A9%20+", {
      destination: "/c/..%2Fto",
      "x-object-meta-b": "2",
    });
    expect(made).toMatchObject({
      status: 201,
      headers: { etag: md5("data"), "x-copied-from": "c/%C3%A9%20%2B" },
    });
    await ann.succeed("PUT", "c/fresh", { "x-copy-from": "c/%C3%A9%20+", "x-fresh-metadata": "true" });
    await ann.succeed("DELETE", "c/%C3%A9%20+");

    expect(await ann.send("GET", "c/../to")).toMatchObject({
      text: "data",
      headers: { "content-type": "text/x", "x-object-meta-a": "1", "x-object-meta-b": "2" },
    });
    const fresh = await ann.send("GET", "c/fresh");
    expect(fresh).toMatchObject({ text: "data", headers: { "content-type": "text/x" } });
    expect(fresh.headers).not.toHaveProperty("x-object-meta-a");
  });

  it("needs a source, a destination and no body", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", "data");
    expect((await ann.send("COPY", "c/none", { destination: "c/to" })).status).toBe(404);
    expect((await ann.send("COPY", "c/o", { destination: "none/to" })).status).toBe(404);
    expect((await ann.send("COPY", "c/o", { destination: "c" })).status).toBe(400);
    expect((await ann.send("PUT", "c/to", { "x-copy-from": "c/o" }, "body")).status).toBe(400);
    expect(await listedNames(ann, "c")).toEqual(["o"]);
  });
});

describe("what is not offered", () => {
  it("is refused by name, and nothing is done", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", "data");
    for (const [method, path, headers, feature] of [
      ["PUT", "new", { "x-container-read": ".r:*" }, "access control lists"],
      ["POST", "c", { "x-versions-location": "old" }, "versioning"],
      ["POST", "c", { "x-container-meta-quota-bytes": "1" }, "quotas"],
      ["POST", "", { "x-account-meta-temp-url-key": "k" }, "temporary URLs"],
      ["PUT", "c/new", { "x-delete-after": "5" }, "objects that expire"],
      ["PUT", "c/new", { "x-symlink-target": "c/o" }, "symlinks"],
      ["PUT", "c/new?extract-archive=tar", {}, "extraction of archives"],
      ["PUT", "c/new", { "x-copy-from": "c/o", range: "bytes=0-1" }, "partial or conditional copies"],
      ["DELETE", "c/o", { "if-match": "other" }, "conditions on a change"],
      ["DELETE", "c/o", { "if-none-match": "*" }, "conditions on a change"],
      ["POST", "c/o", { "if-none-match": "*" }, "conditions on a change"],
      ["PUT", "new", { "if-none-match": "*" }, "conditions on a change"],
      ["DELETE", "c/o?version-id=1", {}, "versioning"],
    ] as const) {
      const text = expect.stringContaining(`does not offer ${feature}`);
      expect(await ann.send(method, path, headers), feature).toMatchObject({ status: 400, text });
    }
    expect([await listedNames(ann, ""), await listedNames(ann, "c")]).toEqual([["c"], ["o"]]);
    await ann.succeed("POST", "c", { "x-container-read": "", "x-versions-enabled": "false" });
    expect(await ann.send("DELETE", "")).toMatchObject({
      status: 405,
      headers: { allow: "GET, HEAD, POST, OPTIONS" },
    });
  });
});
