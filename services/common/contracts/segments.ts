import { ArchipelagoError } from "./errors.ts";
import { type FileInfo, type FilePath, type Files, LISTING_ROWS_MAX, type Segment } from "./files.ts";

export const MANIFEST_BYTES_MAX = 8 * 1024 * 1024;

async function listedSegments(
  files: Files,
  path: FilePath,
  { md5, sizeBytes }: FileInfo,
): Promise<Segment[]> {
  if (sizeBytes > MANIFEST_BYTES_MAX)
    throw new ArchipelagoError("corrupt", `${path.name} is too long for a manifest`);
  const pieces: Buffer[] = [];
  await files.read(path, { md5, offset: 0, length: sizeBytes }, (data) =>
    Promise.resolve(void pieces.push(Buffer.from(data))),
  );
  return JSON.parse(Buffer.concat(pieces).toString()) as Segment[];
}

/** The files of its account whose own bytes, end to end, a file stands for. Without a manifest, that is itself. */
export async function segmentsOf(files: Files, path: FilePath, file: FileInfo): Promise<Segment[]> {
  const { manifest, sizeBytes, md5 } = file;
  if (!manifest) return [{ container: path.container, name: path.name, sizeBytes, md5 }];
  if (manifest.kind === "static") return listedSegments(files, path, file);
  const { container, prefix } = manifest;
  const segments: Segment[] = [];
  for (;;) {
    const query = { prefix, marker: segments.at(-1)?.name };
    const rows = (await files.listFiles({ account: path.account, container }, query)) as FileInfo[];
    const nested = rows.find((row) => row.manifest?.kind === "static");
    if (nested) {
      throw new ArchipelagoError(
        "invalid",
        `the segment ${container}/${nested.name} is a static large object itself; replace it with a copy of it`,
      );
    }
    segments.push(
      ...rows.map((row) => ({ container, name: row.name, sizeBytes: row.sizeBytes, md5: row.md5 })),
    );
    if (rows.length < LISTING_ROWS_MAX) return segments;
  }
}
