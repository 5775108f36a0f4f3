import type { Admin, DataExtent, VolumeOptions } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Change } from "../../common/contracts/object-store.ts";
import type { Policy } from "../../common/contracts/policy.ts";
import {
  type AdminServiceServer,
  AdminServiceService,
  type BackupChanges,
  type BackupHeader,
  type ExtentBatch,
  type ImportHeader,
} from "../../common/transport/generated/archipelago/v1/admin.ts";
import {
  changeBatches,
  changesOf,
  extentBatches,
  extentsOf,
} from "../../common/transport/grpc/extent-batches.ts";
import { serveJob } from "../../common/transport/grpc/jobs.ts";
import type { RpcServer } from "../../common/transport/grpc/server.ts";
import { batchesOf } from "../../common/transport/grpc/streams.ts";

const ROWS_PER_MESSAGE = 1000;

type Part<Header, Batch> =
  { $case: "header"; value: Header } | { $case: "batch"; value: Batch } | { $case: "commit"; value: unknown };

function malformed(): ArchipelagoError {
  return new ArchipelagoError("invalid", "the call takes a header, batches and a commit; nothing was stored");
}

/** Gives a stream's header, and the items of its batches, which end without an error only at a commit. */
async function untilCommit<Header, Batch, Item>(
  stream: AsyncIterable<{ part?: Part<Header, Batch> | undefined }>,
  itemsOf: (batch: Batch) => Item[],
): Promise<[Header, AsyncGenerator<Item>]> {
  const requests = stream[Symbol.asyncIterator]();
  const nextPart = async (): Promise<Part<Header, Batch> | undefined> => {
    const next = await requests.next();
    return next.done ? undefined : next.value.part;
  };
  async function* items(): AsyncGenerator<Item> {
    for (let part; (part = await nextPart())?.$case !== "commit";) {
      if (part?.$case !== "batch") throw malformed();
      yield* itemsOf(part.value);
    }
  }
  const first = await nextPart();
  if (first?.$case !== "header") throw malformed();
  return [first.value, items()];
}

/** Offers an `Admin` as the gRPC service `AdminService`. */
export function addAdminService(rpc: RpcServer, admin: Admin): void {
  const handlers: AdminServiceServer = {
    create: rpc.unary(async ({ name, sizeBytes, ...options }) => ({
      entry: await admin.create(name, sizeBytes, options as VolumeOptions),
    })),
    clone: rpc.unary(async ({ snapshot, name, sizeBytes, ...options }) => ({
      entry: await admin.clone(snapshot, name, sizeBytes, options as VolumeOptions),
    })),
    createFromFile: rpc.unary(async ({ name, path, sizeBytes }) => ({
      entry: await admin.createFromFile(name, path, sizeBytes),
    })),
    snapshot: rpc.unary(async ({ volume, name }) => ({ entry: await admin.snapshot(volume, name) })),
    rollback: rpc.unary(async ({ volume, snapshot }) => ({ entry: await admin.rollback(volume, snapshot) })),
    resize: rpc.unary(async ({ name, sizeBytes, shrink }) => ({
      entry: await admin.resize(name, sizeBytes, shrink),
    })),
    rename: rpc.unary(async ({ name, newName }) => ({ entry: await admin.rename(name, newName) })),
    remove: rpc.unary(({ name }) => admin.remove(name).then(() => ({}))),
    acceptLoss: rpc.unary(async ({ name }) => ({ entry: await admin.acceptLoss(name) })),
    info: rpc.unary(async ({ name }) => ({ entry: await admin.info(name) })),
    stats: rpc.unary(() => admin.stats()),
    status: rpc.unary(async () => ({ services: await admin.status() })),
    unlock: rpc.unary(async ({ name }) => ({ entry: await admin.unlock(name) })),
    reserve: rpc.unary(({ name, node, replacing }) => admin.reserve(name, node, replacing)),
    unreserve: rpc.unary(({ name, node }) => admin.unreserve(name, node).then(() => ({}))),
    handover: rpc.unary(async ({ name, vlmcd }) => ({ entry: await admin.handover(name, vlmcd) })),
    configure: rpc.unary(async ({ name, set, unset }) => ({
      entry: await admin.configure(name, (set ?? {}) as Policy, unset as (keyof Policy)[]),
    })),

    list: rpc.serverStream(async (_, replies) => {
      for await (const entries of batchesOf(await admin.list(), ROWS_PER_MESSAGE)) {
        await replies.send({ entries });
      }
    }),
    mappings: rpc.serverStream(async (_, replies) => {
      for await (const mappings of batchesOf(await admin.mappings(), ROWS_PER_MESSAGE)) {
        await replies.send({ mappings });
      }
    }),
    diff: rpc.serverStream(async ({ from, to }, replies) => {
      for await (const ranges of batchesOf(admin.diff(from, to), ROWS_PER_MESSAGE)) {
        await replies.send({ ranges });
      }
    }),

    importImage: rpc.clientStream(async (requests) => {
      const [{ name, sizeBytes, dedup }, extents] = await untilCommit<ImportHeader, ExtentBatch, DataExtent>(
        requests,
        extentsOf,
      );
      return { entry: await admin.importImage(name, sizeBytes, extents, { dedup }) };
    }),
    receive: rpc.clientStream(async (requests) => {
      const [{ snapshot, ...header }, changes] = await untilCommit<BackupHeader, BackupChanges, Change>(
        requests,
        changesOf,
      );
      if (!snapshot) throw malformed();
      return { entry: await admin.receive({ ...header, snapshot, changes }) };
    }),
    send: rpc.serverStream((request, replies) =>
      admin.send(request.snapshot, request.base, async ({ snapshot, base, sizeBytes, changes }) => {
        await replies.send({ part: { $case: "header", value: { snapshot, base, sizeBytes } } });
        for await (const value of changeBatches(changes))
          await replies.send({ part: { $case: "batch", value } });
      }),
    ),
    exportImage: rpc.serverStream(({ name }, replies) =>
      admin.exportImage(name, async ({ sizeBytes, extents }) => {
        await replies.send({ part: { $case: "sizeBytes", value: sizeBytes } });
        for await (const value of extentBatches(extents)) {
          await replies.send({ part: { $case: "batch", value } });
        }
      }),
    ),

    drain: rpc.serverStream(({ node, drained }, replies) =>
      serveJob(replies, (progress) => admin.drain(node, drained, progress).then(() => ({}))),
    ),
    hash: rpc.serverStream(({ snapshot }, replies) =>
      serveJob(replies, (progress) => admin.hash(snapshot, progress)),
    ),
    publish: rpc.serverStream(({ snapshot, path }, replies) =>
      serveJob(replies, (progress) => admin.publish(snapshot, path, progress)),
    ),
    df: rpc.serverStream((_, replies) => serveJob(replies, (progress) => admin.df(progress))),
    gc: rpc.serverStream((_, replies) => serveJob(replies, (progress) => admin.gc(progress))),
    fsck: rpc.serverStream(({ deep }, replies) =>
      serveJob(replies, (progress) => admin.fsck(progress, deep)),
    ),
  };
  rpc.addService(AdminServiceService, handlers);
}
