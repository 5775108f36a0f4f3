import { describe, expect, it } from "vitest";
import { AWKWARD_NAMES, inByteOrder, listedNames, md5, onWire, startGateway } from "./fixture.ts";

describe("containers and accounts", () => {
  it("count what they hold, and a container goes only when it is empty", async () => {
    const { ann } = await startGateway();
    expect([(await ann.send("PUT", "d")).status, (await ann.send("PUT", "d/")).status]).toEqual([201, 202]);
    await ann.upload("c/one", "1");
    await ann.upload("d/two", "22");
    expect(await ann.send("HEAD", "d")).toMatchObject({
      status: 204,
      headers: { "x-container-object-count": "1", "x-container-bytes-used": "2" },
    });
    const account = await ann.send("GET", "/v1/AUTH_alpha?format=json&marker=c");
    expect(JSON.parse(account.text)).toMatchObject([{ name: "d", count: 1, bytes: 2 }]);
    expect(account.headers).toMatchObject({
      "x-account-container-count": "2",
      "x-account-object-count": "2",
      "x-account-bytes-used": "3",
    });
    expect((await ann.send("DELETE", "d")).status).toBe(409);
    await ann.succeed("DELETE", "d/two");
    expect((await ann.send("DELETE", "d")).status).toBe(204);
    for (const method of ["GET", "HEAD", "POST", "DELETE"])
      expect((await ann.send(method, "d")).status).toBe(404);
  });

  it.for([
    ["account", ""],
    ["container", "c"],
  ])("change an %s's metadata item by item", async ([level, path]) => {
    const { ann } = await startGateway();
    const [kept, emptied, removed] = ["kept", "emptied", "removed"].map((name) => `x-${level}-meta-${name}`);
    await ann.succeed("POST", path, { [kept]: onWire("Σύρος"), [emptied]: "1", [removed]: "1" });
    await ann.succeed("POST", path, { [emptied]: "", [`x-remove-${level}-meta-removed`]: "x" });
    const { headers } = await ann.send("HEAD", path);
    expect(Object.entries(headers).filter(([name]) => name.includes("-meta-"))).toEqual([
      [kept, onWire("Σύρος")],
    ]);
  });

  it("may have any name that has no slash", async () => {
    const { ann } = await startGateway();
    const names = AWKWARD_NAMES.filter((name) => !name.includes("/") && name.length < 100);
    for (const name of names) await ann.upload(`${name}/o`, name);
    expect(await listedNames(ann, "")).toEqual(inByteOrder([...names, "c"]));
    for (const name of names) expect(String(await ann.download(`${name}/o`))).toBe(name);
  });
});

describe("a listing", () => {
  it("is cut by its parameters", async () => {
    const { ann } = await startGateway();
    for (const name of ["a", "b c", "d/", "d/1", "d/e/", "d/e/2", "d/f/3", "d/g", "z"])
      await ann.upload(`c/${name}`, "");
    for (const [query, names] of Object.entries({
      "prefix=d/e": ["d/e/", "d/e/2"],
      "prefix=b+": ["b c"],
      "delimiter=/": ["a", "b c", "d/", "z"],
      "delimiter=/&marker=d/": ["z"],
      "delimiter=/&prefix=d/": ["d/", "d/1", "d/e/", "d/f/", "d/g"],
      "marker=a&end_marker=d/1": ["b c", "d/"],
      "limit=2&marker=&prefix=": ["a", "b c"],
      "limit=0": [],
      "reverse=true&limit=2": ["z", "d/g"],
      "reverse=on&marker=d/1&end_marker=a": ["d/", "b c"],
      "reverse=on&delimiter=/&marker=d/": ["b c", "a"],
      "path=": ["a", "b c", "d/", "z"],
      "path=d": ["d/1", "d/e/", "d/g"],
      "path=d/&limit=1": ["d/1"],
      "path=d&limit=1&marker=d/e/": ["d/g"],
    })) {
      expect(await listedNames(ann, "c", query), query).toEqual(names);
    }
    for (const limit of ["10001", "-1"]) expect((await ann.send("GET", `c?limit=${limit}`)).status).toBe(412);
  });

  it("comes as text, JSON or XML", async () => {
    const { ann } = await startGateway();
    expect(await ann.send("GET", "c")).toMatchObject({ status: 204, text: "" });
    expect(await ann.send("GET", "c?format=json")).toMatchObject({ status: 200, text: "[]" });
    await ann.upload("c/<é&>", "data", { "content-type": "text/x" });
    await ann.upload('c/"d"/o', "");
    const list = (accept: string) => ann.send("GET", "c?delimiter=/", { accept });

    expect((await list("*/*")).text).toBe('"d"/\n<é&>\n');
    const rows = JSON.parse((await list("text/plain;q=0.5, application/json")).text);
    const time = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}$/);
    expect(rows).toEqual([
      { subdir: '"d"/' },
      { name: "<é&>", hash: md5("data"), bytes: 4, content_type: "text/x", last_modified: time },
    ]);
    expect(await list("text/xml")).toMatchObject({
      headers: { "content-type": "text/xml; charset=utf-8" },
      text:
        '<?xml version="1.0" encoding="UTF-8"?>\n<container name="c">' +
        '<subdir name="&#34;d&#34;/"><name>&#34;d&#34;/</name></subdir>' +
        `<object><name>&#60;é&#38;&#62;</name><hash>${md5("data")}</hash><bytes>4</bytes>` +
        `<content_type>text/x</content_type><last_modified>${rows[1].last_modified}</last_modified></object></container>`,
    });
    expect((await list("image/png")).status).toBe(406);
  });
});

describe("a bulk delete", () => {
  it("removes objects and then containers, and reports what it could not", async () => {
    const { ann } = await startGateway();
    for (const name of AWKWARD_NAMES) await ann.upload(`c/${name}`, "");
    await ann.upload("full/o", "");
    const lines = [
      "c",
      ...AWKWARD_NAMES.map((name) => `/c/${encodeURIComponent(name)}`),
      "c/none",
      "",
      "full",
    ];
    const { status, text } = await ann.send(
      "POST",
      "?bulk-delete",
      { accept: "application/json" },
      lines.join("\r\n"),
    );
    expect(status).toBe(200);
    expect(JSON.parse(text)).toEqual({
      "Number Deleted": AWKWARD_NAMES.length + 1,
      "Number Not Found": 1,
      "Response Body": "",
      "Response Status": "400 Bad Request",
      Errors: [["/full", "409 Conflict"]],
    });
    expect(await listedNames(ann, "")).toEqual(["full"]);
    expect((await ann.send("DELETE", "?bulk-delete=1", {}, "full/o")).text).toContain("Number Deleted: 1\n");
  });

  it("removes nothing if the list is longer than /info allows", async () => {
    const { ann } = await startGateway();
    await ann.upload("c/o", "");
    const limit = JSON.parse((await ann.send("GET", "/info")).text).bulk_delete.max_deletes_per_request;
    expect((await ann.send("POST", "?bulk-delete", {}, "c/o\n".repeat(limit + 1))).status).toBe(413);
    expect(await listedNames(ann, "c")).toEqual(["o"]);
  });
});
