import type { MethodDefinition } from "@grpc/grpc-js";
import { bufferOf } from "../../contracts/bytes.ts";
import { hasCode } from "../../contracts/errors.ts";
import type {
  AccountInfo,
  ContainerInfo,
  ContainerPath,
  Download,
  FileInfo,
  FileLabel,
  FilePath,
  Files,
  Folder,
  Headers,
  Query,
  Upload,
} from "../../contracts/files.ts";
import { delay } from "../../platform/concurrency.ts";
import { FileServiceService as methods, type WriteFileRequest } from "../generated/archipelago/v1/files.ts";
import { noteTraffic } from "../grpc/buffer-collector.ts";
import {
  decodeContainerRow,
  decodeFile,
  decodeFileRow,
  encodeLabel,
  payloadsOf,
} from "../grpc/file-messages.ts";
import { required } from "../grpc/status.ts";
import type { FileChannels } from "./file-channels.ts";

/** A call may fail a moment before its mapperd is known to be gone, so the same one may be found again. */
const RETRY_DELAYS_MS = [50, 200, 1000];

async function* writeRequests(
  path: FilePath,
  upload: Upload,
  data: AsyncIterable<Buffer>,
): AsyncGenerator<WriteFileRequest> {
  const { md5, onlyIfNew = false } = upload;
  yield { part: { $case: "header", value: { path, label: encodeLabel(upload), md5, onlyIfNew } } };
  for await (const piece of data)
    for (const value of payloadsOf(piece)) yield { part: { $case: "data", value } };
  yield { part: { $case: "commit", value: {} } };
}

/**
 * The `Files` of whichever mapperd is up. Questions and downloads move on to another when theirs goes. A
 * change is `unavailable` then, and is not repeated: it may have been made, and since been overtaken.
 */
export class FileClient implements Files {
  readonly #findMapperd: () => Promise<FileChannels>;

  constructor(findMapperd: () => Promise<FileChannels>) {
    this.#findMapperd = findMapperd;
  }

  account(account: string): Promise<AccountInfo> {
    return this.#ask(methods.getAccount, { account });
  }

  async changeAccount(account: string, headers: Headers): Promise<void> {
    await this.#change(methods.changeAccount, { account, headers });
  }

  async listContainers(account: string, query: Query): Promise<(ContainerInfo | Folder)[]> {
    const { rows } = await this.#persist(({ downloads }) =>
      downloads.unary(methods.listContainers, { account, query }),
    );
    return rows.map(decodeContainerRow);
  }

  async container(path: ContainerPath): Promise<ContainerInfo> {
    return required((await this.#ask(methods.getContainer, { path })).container, "container");
  }

  async changeContainer(path: ContainerPath, headers: Headers, create: boolean): Promise<boolean> {
    return (await this.#change(methods.changeContainer, { path, headers, create })).created;
  }

  async removeContainer(path: ContainerPath): Promise<void> {
    await this.#change(methods.removeContainer, { path });
  }

  async listFiles(path: ContainerPath, query: Query): Promise<(FileInfo | Folder)[]> {
    const { rows } = await this.#persist(({ downloads }) =>
      downloads.unary(methods.listFiles, { path, query }),
    );
    return rows.map(decodeFileRow);
  }

  async file(path: FilePath): Promise<FileInfo> {
    return decodeFile((await this.#ask(methods.getFile, { path })).file);
  }

  async write(path: FilePath, upload: Upload, data: AsyncIterable<Buffer>): Promise<FileInfo> {
    const mapperd = await this.#findMapperd();
    return decodeFile(
      (await mapperd.uploads.clientStream(methods.writeFile, writeRequests(path, upload, data))).file,
    );
  }

  read(path: FilePath, download: Download, consume: (data: Buffer) => Promise<void>): Promise<void> {
    const rest = { path, ...download };
    return this.#persist(async (mapperd, noteProgress) => {
      for await (const { data } of mapperd.downloads.serverStream(methods.readFile, { ...rest })) {
        rest.offset += data.length;
        rest.length -= data.length;
        noteProgress();
        noteTraffic(data.length);
        await consume(bufferOf(data));
      }
    });
  }

  async relabel(path: FilePath, label: FileLabel): Promise<void> {
    await this.#change(methods.relabelFile, { path, label: encodeLabel(label) });
  }

  async copy(from: FilePath, to: FilePath, label: FileLabel, whole: boolean): Promise<FileInfo> {
    return decodeFile(
      (await this.#change(methods.copyFile, { from, to, label: encodeLabel(label), whole })).file,
    );
  }

  async remove(path: FilePath): Promise<void> {
    await this.#change(methods.removeFile, { path });
  }

  #ask<Request, Response>(
    method: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    return this.#persist((mapperd) => mapperd.calls.unary(method, request));
  }

  async #change<Request, Response>(
    method: MethodDefinition<Request, Response>,
    request: NoInfer<Request>,
  ): Promise<Response> {
    return (await this.#findMapperd()).calls.unary(method, request);
  }

  async #persist<T>(attempt: (mapperd: FileChannels, noteProgress: () => void) => Promise<T>): Promise<T> {
    let failureCount = 0;
    for (;;) {
      const mapperd = await this.#findMapperd();
      try {
        return await attempt(mapperd, () => (failureCount = 0));
      } catch (error) {
        const delayMs = RETRY_DELAYS_MS[failureCount++];
        if (!hasCode(error, "unavailable") || delayMs === undefined) throw error;
        await delay(delayMs);
      }
    }
  }
}
