import { once } from "node:events";
import { describe, expect, it, vi } from "vitest";
import { ArchipelagoError } from "../../../services/common/contracts/errors.ts";
import { type SwiftClient, answerTo } from "../../support/gateway.ts";
import { MiB } from "../../support/units.ts";
import { connectRaw, headOf, listedNames, startGateway } from "./fixture.ts";

/** Short enough to wait for, and long enough for a busy machine to finish an ordinary request. */
const IDLE_MS = 1500;

/** An upload of two bytes that has sent one. */
function beginUpload(client: SwiftClient, path: string) {
  const request = client.open("PUT", path, { "content-length": "2" });
  request.write("a");
  const answer = answerTo(request).then(({ status }) => status, String);
  return { answer, finish: () => (request.end("b"), answer), abandon: () => request.destroy() };
}

describe("transfers", () => {
  it("queue beyond an account's share, and leave room for other accounts and for downloads", async () => {
    const { ann, bob, untilMetric } = await startGateway({ transfersMax: 4 });
    await ann.upload("c/ready", "data");
    const uploads = [1, 2, 3, 4, 5].map((name) => beginUpload(ann, `c/${name}`));
    await untilMetric("gateway_waiting_transfers", 3);
    await bob.upload("c/o", "data");
    expect(String(await ann.download("c/ready"))).toBe("data");

    uploads.pop()!.abandon();
    expect(await Promise.all(uploads.map(({ finish }) => finish()))).toEqual([201, 201, 201, 201]);
    await untilMetric("gateway_running_transfers", 0);
    expect(await listedNames(ann, "c")).toEqual(["1", "2", "3", "4", "ready"]);
  });

  it("include a HEAD that loads a list of segments, and no other", async () => {
    const { ann, files, untilMetric } = await startGateway({ transfersMax: 2 });
    await ann.upload("c/part", "data");
    await ann.upload("c/dynamic", "", { "x-object-manifest": "c/part" });
    await ann.succeed("PUT", "c/static?multipart-manifest=put", {}, '[{"path":"c/part"}]');
    let finishListing = (): void => undefined;
    const rows = new Promise<[]>((resolve) => (finishListing = () => resolve([])));
    vi.spyOn(files, "listFiles").mockReturnValueOnce(rows);
    const listing = ann.succeed("GET", "c");
    await untilMetric("gateway_running_transfers", 1);

    const heads = ["c/dynamic", "c/static?multipart-manifest=get"].map((path) => ann.succeed("HEAD", path));
    try {
      await untilMetric("gateway_waiting_transfers", 2);
      for (const path of ["c/part", "c/static", "c/dynamic?multipart-manifest=get"])
        await ann.succeed("HEAD", path);
    } finally {
      finishListing();
    }
    await Promise.all([listing, ...heads]);
  });

  it("are refused once an account has half of the connections", async () => {
    const { ann, bob, untilMetric } = await startGateway({ transfersMax: 2, connectionsMax: 6 });
    const uploads = [1, 2, 3].map((name) => beginUpload(ann, `c/${name}`));
    await untilMetric("gateway_waiting_transfers", 2);
    expect(await ann.send("HEAD", "c")).toMatchObject({ status: 503, headers: { "retry-after": "1" } });
    await bob.upload("c/o", "data");
    await Promise.all(uploads.map(({ finish }) => finish()));
  });
});

describe("idle clients", () => {
  it("make way for new ones, and never displace an upload", async () => {
    const { ann, untilMetric } = await startGateway({ connectionsMax: 4 });
    const upload = beginUpload(ann, "c/o");
    await untilMetric("gateway_running_transfers", 1);
    const idlers = [];
    for (let count = 0; count < 8; count++) idlers.push(await connectRaw(ann));
    await idlers[0].closed;
    await ann.succeed("HEAD", "c");
    expect(await upload.finish()).toBe(201);
  });

  it("are dropped, whether they stall in a head, an upload or a download", async () => {
    const { ann, untilMetric } = await startGateway({ idleMs: IDLE_MS });
    await ann.upload("c/big", Buffer.alloc(64 * MiB));
    const [head, download] = [await connectRaw(ann), await connectRaw(ann)];
    head.socket.write("GET /info HTTP/1.1\r\n");
    download.socket.pause().write(headOf(ann, "GET", "c/big"));
    const upload = beginUpload(ann, "c/stalled");
    await untilMetric("gateway_running_transfers", 2);
    await untilMetric("gateway_connections", 0);
    await untilMetric("gateway_running_transfers", 0);
    expect(await upload.answer).toMatch(/hang up|ECONNRESET/);
    expect(await listedNames(ann, "c")).toEqual(["big"]);
  });

  it("do not include an upload that is slow, or one that waits for its turn", async () => {
    const { ann, untilMetric } = await startGateway({ idleMs: IDLE_MS, transfersMax: 2 });
    const slow = ann.open("PUT", "c/slow");
    const trickle = setInterval(() => slow.write("x"), 20);
    await untilMetric("gateway_running_transfers", 1);
    const waiting = ann.send("PUT", "c/waiting", {}, "data");
    await untilMetric("gateway_waiting_transfers", 1);
    // It came later than both, so they have outlasted the limit when it is dropped.
    await (
      await connectRaw(ann)
    ).closed;
    clearInterval(trickle);
    expect([(await answerTo(slow.end())).status, (await waiting).status]).toEqual([201, 201]);
  });
});

describe("the gateway", () => {
  it("lets an upload finish when it closes", async () => {
    const { ann, gateway, untilMetric } = await startGateway();
    const upload = beginUpload(ann, "c/o");
    await untilMetric("gateway_running_transfers", 1);
    const { socket } = await connectRaw(ann);
    const closing = gateway.close();
    await once(socket, "close").catch(() => undefined);
    expect(await upload.finish()).toBe(201);
    await closing;
  });

  it.for([
    ["no-space", 507],
    ["unavailable", 503],
    ["corrupt", 500],
  ] as const)("answers %s with %i, and keeps the store's details to itself", async ([code, status]) => {
    const { ann, files } = await startGateway();
    await ann.upload("c/o", "data");
    vi.spyOn(files, "read").mockRejectedValueOnce(new ArchipelagoError(code, "/srv/store/objects"));
    expect(await ann.send("GET", "c/o")).toMatchObject({ status, text: expect.not.stringContaining("/srv") });
  });
});
