import type { MethodDefinition } from "@grpc/grpc-js";
import type { Address } from "../../contracts/address.ts";
import type {
  Admin,
  Backup,
  CacheStats,
  ChangedRange,
  DataExtent,
  DeepCheck,
  EntryInfo,
  FsckReport,
  GcReport,
  HashReport,
  ImageExport,
  ImportOptions,
  Mapping,
  Progress,
  Published,
  Reservation,
  ServiceStatus,
  SpaceReport,
  Stats,
  VolumeOptions,
} from "../../contracts/admin.ts";
import type { Change } from "../../contracts/object-store.ts";
import type { Policy } from "../../contracts/policy.ts";
import type { TlsFiles } from "../../contracts/tls-files.ts";
import {
  type Entry,
  type ExportImageResponse,
  type ImportHeader,
  type ImportImageRequest,
  type ReceiveRequest,
  type SendResponse,
  AdminServiceService as methods,
} from "../generated/archipelago/v1/admin.ts";
import { RpcClient } from "../grpc/client.ts";
import { changeBatches, changesOf, extentBatches, extentsOf } from "../grpc/extent-batches.ts";
import { followJob } from "../grpc/jobs.ts";
import { required } from "../grpc/status.ts";
import { TlsIdentity } from "../tls/identity.ts";

async function* importRequests(
  header: ImportHeader,
  extents: AsyncIterable<DataExtent>,
): AsyncGenerator<ImportImageRequest> {
  yield { part: { $case: "header", value: header } };
  for await (const value of extentBatches(extents)) yield { part: { $case: "batch", value } };
  yield { part: { $case: "commit", value: {} } };
}

async function* exportedExtents(responses: AsyncIterable<ExportImageResponse>): AsyncGenerator<DataExtent> {
  for await (const { part } of responses) if (part?.$case === "batch") yield* extentsOf(part.value);
}

async function* receiveRequests({
  snapshot,
  base,
  sizeBytes,
  changes,
}: Backup): AsyncGenerator<ReceiveRequest> {
  yield { part: { $case: "header", value: { snapshot, base, sizeBytes } } };
  for await (const value of changeBatches(changes)) yield { part: { $case: "batch", value } };
  yield { part: { $case: "commit", value: {} } };
}

async function* sentChanges(responses: AsyncIterable<SendResponse>): AsyncGenerator<Change> {
  for await (const { part } of responses) if (part?.$case === "batch") yield* changesOf(part.value);
}

/** An `Admin` in another process. Kinds, states and modes are passed on as the server words them. */
export class ApiClient implements Admin {
  readonly #rpc: RpcClient;
  readonly #closed = new AbortController();

  /** Throws if the TLS files are not fit for use. */
  constructor(address: Address, tls?: TlsFiles) {
    const identity = tls && new TlsIdentity(tls, "client");
    identity?.watch({ signal: this.#closed.signal });
    this.#rpc = new RpcClient(address, identity);
  }

  close(): void {
    this.#closed.abort();
    this.#rpc.close();
  }

  async #entry<Request>(
    method: MethodDefinition<Request, { entry: Entry | undefined }>,
    request: NoInfer<Request>,
  ): Promise<EntryInfo> {
    return required((await this.#rpc.unary(method, request)).entry, "entry") as EntryInfo;
  }

  create(name: string, sizeBytes: number, { policy, note }: VolumeOptions = {}): Promise<EntryInfo> {
    return this.#entry(methods.create, { name, sizeBytes, policy, note });
  }

  clone(
    snapshot: string,
    name: string,
    sizeBytes?: number,
    { policy, note }: VolumeOptions = {},
  ): Promise<EntryInfo> {
    return this.#entry(methods.clone, { snapshot, name, sizeBytes, policy, note });
  }

  snapshot(volume: string, name: string): Promise<EntryInfo> {
    return this.#entry(methods.snapshot, { volume, name });
  }

  rollback(volume: string, snapshot: string): Promise<EntryInfo> {
    return this.#entry(methods.rollback, { volume, snapshot });
  }

  resize(name: string, sizeBytes: number, shrink: boolean): Promise<EntryInfo> {
    return this.#entry(methods.resize, { name, sizeBytes, shrink });
  }

  rename(name: string, newName: string): Promise<EntryInfo> {
    return this.#entry(methods.rename, { name, newName });
  }

  async remove(name: string): Promise<void> {
    await this.#rpc.unary(methods.remove, { name });
  }

  acceptLoss(name: string): Promise<EntryInfo> {
    return this.#entry(methods.acceptLoss, { name });
  }

  async list(): Promise<EntryInfo[]> {
    const all: Entry[] = [];
    for await (const { entries } of this.#rpc.serverStream(methods.list, {})) all.push(...entries);
    return all as EntryInfo[];
  }

  info(name: string): Promise<EntryInfo> {
    return this.#entry(methods.info, { name });
  }

  async importImage(
    name: string,
    sizeBytes: number,
    extents: AsyncIterable<DataExtent>,
    { dedup = false }: ImportOptions = {},
  ): Promise<EntryInfo> {
    const { entry } = await this.#rpc.clientStream(
      methods.importImage,
      importRequests({ name, sizeBytes, dedup }, extents),
    );
    return required(entry, "entry") as EntryInfo;
  }

  async exportImage(name: string, consume: (image: ImageExport) => Promise<void>): Promise<void> {
    const responses = this.#rpc.serverStream(methods.exportImage, { name });
    try {
      const first = (await responses.next()).value?.part;
      const sizeBytes = required(first?.$case === "sizeBytes" ? first.value : undefined, "size");
      await consume({ sizeBytes, extents: exportedExtents(responses) });
    } finally {
      await responses.return();
    }
  }

  async *diff(from: string, to: string): AsyncIterable<ChangedRange> {
    for await (const { ranges } of this.#rpc.serverStream(methods.diff, { from, to })) yield* ranges;
  }

  async send(
    snapshot: string,
    base: string | undefined,
    consume: (backup: Backup) => Promise<void>,
  ): Promise<void> {
    const responses = this.#rpc.serverStream(methods.send, { snapshot, base });
    try {
      const first = (await responses.next()).value?.part;
      const header = required(first?.$case === "header" ? first.value : undefined, "header");
      await consume({
        ...header,
        snapshot: required(header.snapshot, "snapshot"),
        changes: sentChanges(responses),
      });
    } finally {
      await responses.return();
    }
  }

  async receive(backup: Backup): Promise<EntryInfo> {
    const { entry } = await this.#rpc.clientStream(methods.receive, receiveRequests(backup));
    return required(entry, "entry") as EntryInfo;
  }

  hash(snapshot: string, progress?: Progress): Promise<HashReport> {
    return followJob(this.#rpc.serverStream(methods.hash, { snapshot }), progress);
  }

  createFromFile(name: string, path: string, sizeBytes?: number): Promise<EntryInfo> {
    return this.#entry(methods.createFromFile, { name, path, sizeBytes });
  }

  publish(snapshot: string, path: string, progress?: Progress): Promise<Published> {
    return followJob(this.#rpc.serverStream(methods.publish, { snapshot, path }), progress);
  }

  async df(progress?: Progress): Promise<SpaceReport> {
    return (await followJob(this.#rpc.serverStream(methods.df, {}), progress)) as SpaceReport;
  }

  gc(progress?: Progress): Promise<GcReport> {
    return followJob(this.#rpc.serverStream(methods.gc, {}), progress);
  }

  fsck(progress?: Progress, deep?: DeepCheck): Promise<FsckReport> {
    return followJob(this.#rpc.serverStream(methods.fsck, { deep }), progress);
  }

  configure(name: string, set: Policy, unset: readonly (keyof Policy)[]): Promise<EntryInfo> {
    return this.#entry(methods.configure, { name, set, unset: [...unset] });
  }

  unlock(name: string): Promise<EntryInfo> {
    return this.#entry(methods.unlock, { name });
  }

  reserve(name: string, node: string, replacing = ""): Promise<Reservation> {
    return this.#rpc.unary(methods.reserve, { name, node, replacing });
  }

  async unreserve(name: string, node: string): Promise<void> {
    await this.#rpc.unary(methods.unreserve, { name, node });
  }

  handover(name: string, vlmcd: string): Promise<EntryInfo> {
    return this.#entry(methods.handover, { name, vlmcd });
  }

  async drain(node: string, drained: boolean, progress?: Progress): Promise<void> {
    await followJob(this.#rpc.serverStream(methods.drain, { node, drained }), progress);
  }

  async mappings(): Promise<Mapping[]> {
    const all: Mapping[] = [];
    for await (const { mappings } of this.#rpc.serverStream(methods.mappings, {}))
      all.push(...(mappings as Mapping[]));
    return all;
  }

  async status(): Promise<ServiceStatus[]> {
    return (await this.#rpc.unary(methods.status, {})).services as ServiceStatus[];
  }

  async stats(): Promise<Stats> {
    const stats = await this.#rpc.unary(methods.stats, {});
    return {
      ...stats,
      cache: required(stats.cache, "cache counters") as CacheStats,
      store: required(stats.store, "store counters"),
    };
  }
}
