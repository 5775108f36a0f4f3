import type { Admin, DataExtent, EntryInfo, VolumeOptions } from "../common/admin.ts";
import { ArchipelagoError } from "../common/errors.ts";
import {
  type AdminServiceServer,
  AdminServiceService,
  type ImportImageRequest,
} from "../common/generated/archipelago/v1/admin.ts";
import type { Policy } from "../common/policy.ts";
import { extentBatches, extentsOf } from "../common/rpc/extent-batches.ts";
import { serveJob } from "../common/rpc/jobs.ts";
import type { RpcServer } from "../common/rpc/server.ts";
import { batchesOf } from "../common/rpc/streams.ts";

const ROWS_PER_MESSAGE = 1000;

function malformedImport(): ArchipelagoError {
  return new ArchipelagoError("invalid", "an import is a header, extents and a commit; nothing was imported");
}

async function* extentsUntilCommit(requests: AsyncIterator<ImportImageRequest>): AsyncGenerator<DataExtent> {
  for (;;) {
    const part = await nextPart(requests);
    if (part?.$case === "commit") return;
    if (part?.$case !== "batch") throw malformedImport();
    yield* extentsOf(part.value);
  }
}

async function nextPart(requests: AsyncIterator<ImportImageRequest>): Promise<ImportImageRequest["part"]> {
  const next = await requests.next();
  return next.done ? undefined : next.value.part;
}

async function importImage(admin: Admin, stream: AsyncIterable<ImportImageRequest>): Promise<EntryInfo> {
  const requests = stream[Symbol.asyncIterator]();
  const first = await nextPart(requests);
  if (first?.$case !== "header") throw malformedImport();
  return admin.importImage(first.value.name, first.value.sizeBytes, extentsUntilCommit(requests));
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

    importImage: rpc.clientStream(async (requests) => ({ entry: await importImage(admin, requests) })),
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
    df: rpc.serverStream((_, replies) => serveJob(replies, (progress) => admin.df(progress))),
    gc: rpc.serverStream((_, replies) => serveJob(replies, (progress) => admin.gc(progress))),
    fsck: rpc.serverStream((_, replies) => serveJob(replies, (progress) => admin.fsck(progress))),
  };
  rpc.addService(AdminServiceService, handlers);
}
