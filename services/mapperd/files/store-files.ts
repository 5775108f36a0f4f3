import { ArchipelagoError } from "../../common/contracts/errors.ts";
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
} from "../../common/contracts/files.ts";
import { segmentsOf } from "../../common/contracts/segments.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { ContentStore } from "../content/content-store.ts";
import { PIECE_BYTES } from "../maps/map-image.ts";
import { checkInside } from "../transfers/image-transfer.ts";
import {
  checkHasRoom,
  getContainer,
  getFile,
  hasChanged,
  infoOf,
  newContainer,
  setFile,
} from "./file-changes.ts";
import type { FileTable } from "./file-table.ts";
import { list } from "./listing.ts";
import {
  accountKey,
  type AccountRow,
  checkHeaders,
  containerKey,
  type ContainerRow,
  containersKey,
  fileKey,
  type FileRow,
  filesKey,
  mergeHeaders,
  PAST_ALL,
} from "./rows.ts";
import { streamSegments, usingSegments } from "./segment-rows.ts";

/** Files as maps of content, named in the catalog. */
export class StoreFiles implements Files {
  readonly #content: ContentStore;
  readonly #catalog: Catalog;

  constructor(content: ContentStore) {
    this.#content = content;
    this.#catalog = content.parts.catalog;
  }

  account(account: string): Promise<AccountInfo> {
    return this.#catalog.readFiles(async (table) => {
      const totals = { containerCount: 0, fileCount: 0, usedBytes: 0 };
      for await (const [, row] of table.between(containersKey(account), containersKey(account) + PAST_ALL)) {
        totals.containerCount++;
        totals.fileCount += (row as ContainerRow).fileCount;
        totals.usedBytes += (row as ContainerRow).usedBytes;
      }
      return { ...totals, headers: (await table.get<AccountRow>(accountKey(account)))?.headers ?? {} };
    });
  }

  changeAccount(account: string, headers: Headers): Promise<void> {
    return this.#catalog.update(async ({ files, fileChanges }) => {
      const former = await files.get<AccountRow>(accountKey(account));
      fileChanges.set(accountKey(account), { headers: mergeHeaders(former?.headers, headers) });
    });
  }

  listContainers(account: string, query: Query): Promise<(ContainerInfo | Folder)[]> {
    return this.#catalog.readFiles((table) => list<ContainerRow>(table, containersKey(account), query));
  }

  async container(path: ContainerPath): Promise<ContainerInfo> {
    return { ...(await this.#catalog.readFiles((table) => getContainer(table, path))), name: path.container };
  }

  changeContainer(path: ContainerPath, headers: Headers, create: boolean): Promise<boolean> {
    return this.#catalog.update(async ({ files, fileChanges }) => {
      const former = await (create ? files.get<ContainerRow>(containerKey(path)) : getContainer(files, path));
      // Clients make sure of the container before each upload.
      if (former && Object.keys(headers).length === 0) return false;
      if (!former) checkHasRoom(files);
      fileChanges.set(containerKey(path), {
        ...(former ?? newContainer()),
        modifiedMs: Date.now(),
        headers: mergeHeaders(former?.headers, headers),
      });
      return !former;
    });
  }

  removeContainer(path: ContainerPath): Promise<void> {
    return this.#catalog.update(async ({ files, fileChanges }) => {
      if ((await getContainer(files, path)).fileCount > 0)
        throw new ArchipelagoError("busy", "the container is not empty; delete its objects first");
      fileChanges.set(containerKey(path), null);
    });
  }

  listFiles(path: ContainerPath, query: Query): Promise<(FileInfo | Folder)[]> {
    return this.#catalog.readFiles(async (table) => {
      await getContainer(table, path);
      const rows = await list<FileRow>(table, filesKey(path), query);
      return rows.map((row) => ("folder" in row ? row : infoOf(row.name, row)));
    });
  }

  async file(path: FilePath): Promise<FileInfo> {
    return infoOf(path.name, await this.#catalog.readFiles((table) => getFile(table, path)));
  }

  write(
    path: FilePath,
    { headers, manifest, md5, onlyIfNew }: Upload,
    data: AsyncIterable<Buffer>,
  ): Promise<FileInfo> {
    // Before the data, to spare the client, and again at the commit.
    const checkMayWrite = async (table: FileTable): Promise<void> => {
      checkHeaders(headers);
      await getContainer(table, path);
      if (!(await table.get(fileKey(path)))) checkHasRoom(table);
      else if (onlyIfNew)
        throw new ArchipelagoError("exists", "an object of that name exists; choose another");
    };
    return this.#content.writing(
      ({ files }) => checkMayWrite(files),
      async (writer) => {
        const measured = await this.#content.pourWhole(data, writer);
        if (md5 !== undefined && md5 !== measured.md5)
          throw new ArchipelagoError(
            "aborted",
            `the data has the MD5 ${measured.md5}, not the one given; upload it again`,
          );
        return writer.commit(async (draft, map) => {
          await checkMayWrite(draft.files);
          const row = { headers, manifest, ...measured, modifiedMs: Date.now(), map };
          if (await setFile(draft, path, row)) this.#content.parts.onGarbage();
          return infoOf(path.name, row);
        });
      },
    );
  }

  async read(
    path: FilePath,
    { md5, offset, length }: Download,
    consume: (data: Buffer) => Promise<void>,
  ): Promise<void> {
    const choose = async (table: FileTable): Promise<FileRow> => {
      const row = await getFile(table, path);
      if (row.md5 !== md5) throw hasChanged(path);
      checkInside(offset, length, row.sizeBytes);
      return row;
    };
    if (length <= PIECE_BYTES) {
      // Holding a file costs two commits. This has it all before it shows any, and so can start again.
      const data = Buffer.allocUnsafe(length);
      await this.#catalog.readFiles(async (table) =>
        this.#content.imageOf(await choose(table)).read(offset, data),
      );
      return length > 0 ? consume(data) : undefined;
    }
    await this.#content.parts.workingCopies.hold(
      ({ files }) => choose(files),
      async (copy) => {
        for await (const data of this.#content.imageOf(copy).stream(offset, length)) await consume(data);
      },
    );
  }

  relabel(path: FilePath, { headers, manifest }: FileLabel): Promise<void> {
    return this.#catalog.update(async (draft) => {
      const former = await getFile(draft.files, path);
      if (manifest && former.manifest?.kind === "static")
        throw new ArchipelagoError("invalid", "this is a static large object; leave out X-Object-Manifest");
      const type = former.headers["content-type"];
      await setFile(draft, path, {
        ...former,
        headers: { ...(type && { "content-type": type }), ...headers },
        manifest: manifest ?? former.manifest,
        modifiedMs: Date.now(),
      });
    });
  }

  async copy(
    from: FilePath,
    to: FilePath,
    { headers }: Pick<FileLabel, "headers">,
    whole: boolean,
  ): Promise<FileInfo> {
    const source = await this.file(from);
    if (whole && source.manifest) return this.#copyWhole(from, source, to, headers);
    return this.#catalog.update(async (draft) => {
      const former = await getFile(draft.files, from);
      if (former.md5 !== source.md5 || (whole && former.manifest)) throw hasChanged(from);
      const row = { ...former, headers, modifiedMs: Date.now() };
      if (await setFile(draft, to, row)) this.#content.parts.onGarbage();
      return infoOf(to.name, row);
    });
  }

  /** It must be read for its MD5. Blocks that line up with the segments' are found again by their hashes. */
  async #copyWhole(from: FilePath, source: FileInfo, to: FilePath, headers: Headers): Promise<FileInfo> {
    const segments = await segmentsOf(this, from, source);
    return usingSegments(this.#catalog, from, segments, (rows) =>
      this.write(to, { headers }, streamSegments(this.#content, rows)),
    );
  }

  remove(path: FilePath): Promise<void> {
    return this.#catalog.update(async (draft) => {
      await getFile(draft.files, path);
      if (await setFile(draft, path, null)) this.#content.parts.onGarbage();
    });
  }
}
