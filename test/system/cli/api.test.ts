import { once } from "node:events";
import { connect } from "node:http2";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import type { Address } from "../../../services/common/contracts/address.ts";
import type { Admin, DataExtent, EntryInfo } from "../../../services/common/contracts/admin.ts";
import { ArchipelagoError, ERROR_CODES, type ErrorCode } from "../../../services/common/contracts/errors.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { ApiClient } from "../../../services/common/transport/clients/api-client.ts";
import { AdminServiceService } from "../../../services/common/transport/generated/archipelago/v1/admin.ts";
import { RpcClient } from "../../../services/common/transport/grpc/client.ts";
import { RpcServer } from "../../../services/common/transport/grpc/server.ts";
import { addAdminService } from "../../../services/mapperd/api/admin-service.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";

const ENTRY: EntryInfo = {
  name: "disk",
  kind: "volume",
  sizeBytes: 2 ** 50,
  createdAt: "2026-01-02T03:04:05.006Z",
  origin: "",
  clients: 0,
  dirtyBytes: 0,
  state: "ok",
  problem: "",
  holder: "vlmcd1",
  policy: { cache: "off", iopsLimit: 100 },
  reservedBy: "csi:node1",
  note: "",
};

/** A client and a server with only the given verbs behind it. */
async function serve(
  admin: Partial<Admin>,
): Promise<{ client: ApiClient; server: RpcServer; address: Address }> {
  const server = new RpcServer(silentLogger);
  addAdminService(server, admin as Admin);
  const address = await server.listen({ kind: "tcp", host: "127.0.0.1", port: 0 });
  const client = new ApiClient(address);
  onTestFinished(() => {
    client.close();
    return server.close();
  });
  return { client, server, address };
}

async function* endlessExtents(): AsyncGenerator<DataExtent> {
  for (let offset = 0; ; offset += MiB) yield { offset, data: Buffer.alloc(MiB, 1) };
}

/** An import that notes how its extents went. */
function watchedImport(): { seen: { bytes: number; end?: "complete" | "cut" }; admin: Partial<Admin> } {
  const seen: { bytes: number; end?: "complete" | "cut" } = { bytes: 0 };
  const importImage: Admin["importImage"] = async (_name, _sizeBytes, extents) => {
    try {
      for await (const { data } of extents) seen.bytes += data.length;
    } catch (error) {
      seen.end = "cut";
      throw error;
    }
    seen.end = "complete";
    return ENTRY;
  };
  return { seen, admin: { importImage } };
}

describe("the API", () => {
  it("keeps the code and the message of every error, in plain calls and in streams", async () => {
    const fail = (code: string): Promise<never> =>
      Promise.reject(new ArchipelagoError(code as ErrorCode, `100% “${code}”\nagain`));
    const { client } = await serve({ info: fail, exportImage: fail, importImage: fail });
    for (const code of Object.keys(ERROR_CODES)) {
      const error = { code, message: `100% “${code}”\nagain` };
      await expect(client.info(code)).rejects.toMatchObject(error);
      await expect(client.exportImage(code, async () => {})).rejects.toMatchObject(error);
      await expect(client.importImage(code, 2 ** 50, endlessExtents())).rejects.toMatchObject(error);
    }
  });

  it("lists and measures 20,000 entries with the longest names", async () => {
    const entries = Array.from({ length: 20_000 }, (_, index) => {
      const name = String(index).padStart(128, "v");
      return { ...ENTRY, name, origin: name };
    });
    const usage = entries.map(({ name, kind, sizeBytes }) => {
      return { name, kind, sizeBytes, usedBytes: sizeBytes, exclusiveBytes: sizeBytes };
    });
    const report = {
      totalBytes: 2 ** 63,
      freeBytes: 2 ** 62,
      usedBytes: 1,
      logicalBytes: 3,
      fileCount: 1,
      fileBytes: 2,
      entries: usage,
    };
    const { client } = await serve({ list: async () => entries, df: async () => report });
    expect(await client.list()).toEqual(entries);
    expect(await client.df()).toEqual(report);
  });

  it("passes on progress before the report", async () => {
    const report = { freedBytes: 5, removedObjects: 1 };
    const { client } = await serve({ gc: async (progress) => (progress?.("sweeping", 1, 2), report) });
    const progress = vi.fn();
    expect(await client.gc(progress)).toEqual(report);
    expect(progress.mock.calls).toEqual([["sweeping", 1, 2]]);
  });

  it("lets a client send megabytes before it must wait for the server", async () => {
    const { address } = await serve({});
    const session = connect(`http://127.0.0.1:${address.port}`);
    onTestFinished(() => session.destroy());
    const [settings] = await once(session, "remoteSettings");
    expect(settings.initialWindowSize).toBe(8 * MiB);
    await until("a wide connection", () => session.state.remoteWindowSize === 8 * MiB);
  });

  it("does not go through a web proxy", async () => {
    const bystander = await serve({});
    const proxy = `http://127.0.0.1:${bystander.address.kind === "tcp" && bystander.address.port}`;
    for (const name of ["grpc_proxy", "http_proxy", "https_proxy"]) vi.stubEnv(name, proxy);
    for (const name of ["no_grpc_proxy", "no_proxy"]) vi.stubEnv(name, undefined);
    onTestFinished(() => void vi.unstubAllEnvs());
    const { client } = await serve({ info: async () => ENTRY });
    expect(await client.info("disk")).toEqual(ENTRY);
  });

  it("names an address that is taken", async () => {
    const { address } = await serve({});
    const second = new RpcServer(silentLogger);
    await expect(second.listen(address)).rejects.toThrow(/cannot serve the API on 127\.0\.0\.1.*in use/);
    await second.close();
  });
});

describe("an import", () => {
  it("may have an extent larger than any message", async () => {
    const { seen, admin } = watchedImport();
    const { client } = await serve(admin);
    await client.importImage(
      "disk",
      16 * MiB,
      (async function* () {
        yield { offset: 1, data: Buffer.alloc(9 * MiB) };
      })(),
    );
    expect(seen).toEqual({ bytes: 9 * MiB, end: "complete" });
  });

  it("is cut when its source fails", async () => {
    const { seen, admin } = watchedImport();
    const { client } = await serve(admin);
    async function* failing(): AsyncGenerator<DataExtent> {
      yield { offset: 0, data: Buffer.alloc(MiB) };
      await until("the first extent", () => seen.bytes > 0);
      throw new Error("bad sector");
    }
    await expect(client.importImage("disk", 2 * MiB, failing())).rejects.toThrow("bad sector");
    expect(await until("the end of the import", () => seen.end)).toBe("cut");
  });

  it("is cut when its stream ends without a commit", async () => {
    const { seen, admin } = watchedImport();
    const rpc = new RpcClient((await serve(admin)).address);
    onTestFinished(() => rpc.close());
    const call = rpc.clientStream(
      AdminServiceService.importImage,
      (async function* () {
        yield { part: { $case: "header", value: { name: "disk", sizeBytes: MiB } } } as const;
      })(),
    );
    await expect(call).rejects.toMatchObject({ code: "invalid" });
    expect(seen.end).toBe("cut");
  });

  it("is cut, and has cleaned up, when the server has closed", async () => {
    const { seen, admin } = watchedImport();
    const { client, server } = await serve(admin);
    const failure = client.importImage("disk", 2 ** 50, endlessExtents()).catch((error: unknown) => error);
    await until("the first extent", () => seen.bytes > 0);
    await server.close();
    expect(seen.end).toBe("cut");
    expect(await failure).toMatchObject({ code: "unavailable" });
  });
});

describe("an export", () => {
  function endlessExport(): { state: { released: boolean }; admin: Partial<Admin> } {
    const state = { released: false };
    const exportImage: Admin["exportImage"] = (_, consume) =>
      consume({ sizeBytes: 2 ** 50, extents: endlessExtents() }).finally(() => (state.released = true));
    return { state, admin: { exportImage } };
  }

  it("lets go of the image when the client stops reading it", async () => {
    const { state, admin } = endlessExport();
    const { client } = await serve(admin);
    await client.exportImage("disk", async ({ sizeBytes }) => expect(sizeBytes).toBe(2 ** 50));
    await until("the release", () => state.released);
  });

  it("neither holds up a closing server nor looks complete afterwards", async () => {
    const { state, admin } = endlessExport();
    const { client, server } = await serve(admin);
    const exporting = client.exportImage("disk", async ({ extents }) => {
      await server.close();
      expect(state.released).toBe(true);
      for await (const { data } of extents) expect(data.length).toBe(MiB);
    });
    await expect(exporting).rejects.toMatchObject({ code: "unavailable" });
  });
});
