import { bufferOf } from "../../common/contracts/bytes.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { FileInfo, Files } from "../../common/contracts/files.ts";
import {
  type FileServiceServer,
  FileServiceService,
  type WriteFileRequest,
} from "../../common/transport/generated/archipelago/v1/files.ts";
import { noteTraffic } from "../../common/transport/grpc/buffer-collector.ts";
import {
  decodeLabel,
  encodeContainerRow,
  encodeFile,
  encodeFileRow,
  payloadsOf,
} from "../../common/transport/grpc/file-messages.ts";
import type { RpcServer } from "../../common/transport/grpc/server.ts";

function given<Path>(path: Path | undefined): Path {
  if (path === undefined) throw new ArchipelagoError("invalid", "the request has no path; give one");
  return path;
}

function malformedWrite(): ArchipelagoError {
  return new ArchipelagoError("invalid", "a write is a header, data and a commit; nothing was stored");
}

async function nextPart(requests: AsyncIterator<WriteFileRequest>): Promise<WriteFileRequest["part"]> {
  const next = await requests.next();
  return next.done ? undefined : next.value.part;
}

/** The end of the stream proves nothing: a caller that dies may seem to have ended it. */
async function* dataUntilCommit(requests: AsyncIterator<WriteFileRequest>): AsyncGenerator<Buffer> {
  for (;;) {
    const part = await nextPart(requests);
    if (part?.$case === "commit") return;
    if (part?.$case !== "data") throw malformedWrite();
    noteTraffic(part.value.length);
    yield bufferOf(part.value);
  }
}

async function write(files: Files, stream: AsyncIterable<WriteFileRequest>): Promise<FileInfo> {
  const requests = stream[Symbol.asyncIterator]();
  const first = await nextPart(requests);
  if (first?.$case !== "header") throw malformedWrite();
  const { path, label, md5, onlyIfNew } = first.value;
  return files.write(given(path), { ...decodeLabel(label), md5, onlyIfNew }, dataUntilCommit(requests));
}

/** Offers `Files` as the gRPC service `FileService`. */
export function addFileService(rpc: RpcServer, files: Files): void {
  const handlers: FileServiceServer = {
    getAccount: rpc.unary(({ account }) => files.account(account)),
    changeAccount: rpc.unary(({ account, headers }) =>
      files.changeAccount(account, headers).then(() => ({})),
    ),
    listContainers: rpc.unary(async ({ account, query = {} }) => ({
      rows: (await files.listContainers(account, query)).map(encodeContainerRow),
    })),

    getContainer: rpc.unary(async ({ path }) => ({ container: await files.container(given(path)) })),
    changeContainer: rpc.unary(async ({ path, headers, create }) => ({
      created: await files.changeContainer(given(path), headers, create),
    })),
    removeContainer: rpc.unary(({ path }) => files.removeContainer(given(path)).then(() => ({}))),
    listFiles: rpc.unary(async ({ path, query = {} }) => ({
      rows: (await files.listFiles(given(path), query)).map(encodeFileRow),
    })),

    getFile: rpc.unary(async ({ path }) => ({ file: encodeFile(await files.file(given(path))) })),
    writeFile: rpc.clientStream(async (requests) => ({ file: encodeFile(await write(files, requests)) })),
    readFile: rpc.serverStream(({ path, ...download }, replies) =>
      files.read(given(path), download, async (piece) => {
        for (const data of payloadsOf(piece)) await replies.send({ data });
      }),
    ),
    relabelFile: rpc.unary(({ path, label }) =>
      files.relabel(given(path), decodeLabel(label)).then(() => ({})),
    ),
    copyFile: rpc.unary(async ({ from, to, label, whole }) => ({
      file: encodeFile(await files.copy(given(from), given(to), decodeLabel(label), whole)),
    })),
    removeFile: rpc.unary(({ path }) => files.remove(given(path)).then(() => ({}))),
  };
  rpc.addService(FileServiceService, handlers);
}
