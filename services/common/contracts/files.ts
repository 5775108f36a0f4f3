/** Lower-case HTTP header names and their values, which the store keeps without reading them. */
export type Headers = Readonly<Record<string, string>>;

/** An account and a container have no slash. Any other text that UTF-8 can hold will do. */
export interface ContainerPath {
  readonly account: string;
  readonly container: string;
}

export interface FilePath extends ContainerPath {
  readonly name: string;
}

export const NAME_BYTES_MAX = { account: 256, container: 256, name: 1024 };
export const HEADERS_BYTES_MAX = 8192;
export const LISTING_ROWS_MAX = 10_000;
/** Containers and files, in all accounts together. Garbage collection reads every file's map. */
export const FILE_COUNT_MAX = 100_000;

export interface ContainerInfo {
  readonly name: string;
  readonly fileCount: number;
  readonly usedBytes: number;
  readonly modifiedMs: number;
  readonly headers: Headers;
}

export interface AccountInfo extends Pick<ContainerInfo, "fileCount" | "usedBytes" | "headers"> {
  readonly containerCount: number;
}

/** Makes a file stand for others of its account, end to end; see `segmentsOf`. */
export type Manifest =
  /** The files of a container whose names have a prefix, as they are when it is read. */
  | { readonly kind: "dynamic"; readonly container: string; readonly prefix: string }
  /** The file's own bytes are a JSON array of `Segment`s. `etag` is the MD5 of their MD5s. */
  | { readonly kind: "static"; readonly sizeBytes: number; readonly etag: string };

export interface Segment {
  readonly container: string;
  readonly name: string;
  readonly sizeBytes: number;
  readonly md5: string;
}

/** What a file's maker says of it. */
export interface FileLabel {
  readonly headers: Headers;
  readonly manifest?: Manifest | undefined;
}

export interface FileInfo extends FileLabel {
  readonly name: string;
  /** Of its own bytes, like `md5`, which is in hex. */
  readonly sizeBytes: number;
  readonly md5: string;
  readonly modifiedMs: number;
}

/** Names sort by their UTF-8 bytes. Both markers are left out, and with `reverse` the marker is the upper one. */
export interface Query {
  readonly prefix?: string | undefined;
  /** Names that have it after the prefix are listed once, up to and with it, as a `Folder`. */
  readonly delimiter?: string | undefined;
  readonly marker?: string | undefined;
  readonly endMarker?: string | undefined;
  readonly reverse?: boolean | undefined;
  /** At most `LISTING_ROWS_MAX`, which is the default. */
  readonly limit?: number | undefined;
}

export interface Folder {
  readonly folder: string;
}

export interface Upload extends FileLabel {
  /** If the data has another, nothing is stored and the call is `aborted`. */
  readonly md5?: string | undefined;
  /** Makes it `exists` if the name is taken. */
  readonly onlyIfNew?: boolean | undefined;
}

export interface Download {
  /** The call is `aborted` if the file has other contents by now. Once begun, it outlasts changes to the file. */
  readonly md5: string;
  readonly offset: number;
  readonly length: number;
}

/**
 * Accounts of containers of files. Each change is atomic and durable. A missing container or file is
 * `not-found`, and a name or headers past their limits `invalid`. Every account exists, and starts empty.
 */
export interface Files {
  account(account: string): Promise<AccountInfo>;
  /** Sets these headers and keeps the others. One that is empty is removed. */
  changeAccount(account: string, headers: Headers): Promise<void>;
  listContainers(account: string, query: Query): Promise<(ContainerInfo | Folder)[]>;

  container(path: ContainerPath): Promise<ContainerInfo>;
  /** Changes headers in the same way. True if it made the container, which it does only with `create`. */
  changeContainer(path: ContainerPath, headers: Headers, create: boolean): Promise<boolean>;
  /** `busy` unless it is empty. */
  removeContainer(path: ContainerPath): Promise<void>;
  listFiles(path: ContainerPath, query: Query): Promise<(FileInfo | Folder)[]>;

  file(path: FilePath): Promise<FileInfo>;
  /** The file appears, or replaces the former, only once `data` has ended. If that throws, nothing changes. */
  write(path: FilePath, upload: Upload, data: AsyncIterable<Buffer>): Promise<FileInfo>;
  /** Hands a range of the file's own bytes to `consume`, in order. A buffer is reused once that has settled. */
  read(path: FilePath, download: Download, consume: (data: Buffer) => Promise<void>): Promise<void>;
  /** Replaces a file's headers. Its content type and its manifest stay unless given; a static manifest always does. */
  relabel(path: FilePath, label: FileLabel): Promise<void>;
  /** Shares the data. A manifest's copy is a manifest, or with `whole` a plain file of what it stands for. */
  copy(from: FilePath, to: FilePath, label: Pick<FileLabel, "headers">, whole: boolean): Promise<FileInfo>;
  remove(path: FilePath): Promise<void>;
}
