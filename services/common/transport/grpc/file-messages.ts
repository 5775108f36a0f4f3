import type { ContainerInfo, FileInfo, FileLabel, Folder } from "../../contracts/files.ts";
import type { ContainerRow, FileFacts, FileRow, Label } from "../generated/archipelago/v1/files.ts";
import { noteTraffic } from "./buffer-collector.ts";
import { required } from "./status.ts";

/** A stream queues 16 messages at each end, whatever their size. */
const MESSAGE_BYTES = 256 * 1024;

/** Copies, since gRPC may encode a message long after it was given it, when the buffer is in use again. */
export function* payloadsOf(data: Buffer): Generator<Buffer> {
  for (let start = 0; start < data.length; start += MESSAGE_BYTES) {
    const payload = Buffer.from(data.subarray(start, start + MESSAGE_BYTES));
    noteTraffic(payload.length);
    yield payload;
  }
}

export function encodeLabel({ headers, manifest }: FileLabel): Label {
  if (!manifest) return { headers, manifest };
  if (manifest.kind === "static") return { headers, manifest: { $case: "static", value: manifest } };
  return { headers, manifest: { $case: "dynamic", value: manifest } };
}

export function decodeLabel(label: Label | undefined): FileLabel {
  const { headers = {}, manifest } = label ?? {};
  if (!manifest) return { headers };
  if (manifest.$case === "static") return { headers, manifest: { kind: "static", ...manifest.value } };
  return { headers, manifest: { kind: "dynamic", ...manifest.value } };
}

export function encodeFile(file: FileInfo): FileFacts {
  return { ...file, label: encodeLabel(file) };
}

export function decodeFile(message: FileFacts | undefined): FileInfo {
  const { label, ...facts } = required(message, "file");
  return { ...facts, ...decodeLabel(label) };
}

export function encodeFileRow(row: FileInfo | Folder): FileRow {
  if ("folder" in row) return { row: { $case: "folder", value: row.folder } };
  return { row: { $case: "file", value: encodeFile(row) } };
}

export function decodeFileRow({ row }: FileRow): FileInfo | Folder {
  return row?.$case === "folder" ? { folder: row.value } : decodeFile(row?.value);
}

export function encodeContainerRow(row: ContainerInfo | Folder): ContainerRow {
  return {
    row: "folder" in row ? { $case: "folder", value: row.folder } : { $case: "container", value: row },
  };
}

export function decodeContainerRow({ row }: ContainerRow): ContainerInfo | Folder {
  return row?.$case === "folder" ? { folder: row.value } : required(row?.value, "container");
}
