import { randomBytes } from "node:crypto";
import { ArchipelagoError } from "../../common/errors.ts";
import { decodeFrame, encodeFrame, type Format } from "../../common/frame.ts";
import type { ObjectId } from "../../common/object-store.ts";
import { type Disk, readFile, writeFile } from "./disk.ts";

export const OBJECTS = "objects";
export const BLOBS = "blobs";
export const RECORDS = "records";
export const RESERVE = "reserve";
const MARKER = "format";

const STORE_FORMAT: Format = { magic: "ARCHSTOR", version: 1, title: "store marker" };

export function generationPath(generation: number): string {
  return `${OBJECTS}/${generation}`;
}

export function objectPath(object: ObjectId): string {
  return `${OBJECTS}/${object.generation}/${object.index}`;
}

/** A name beside `path` that nobody else uses. */
export function temporaryPath(path: string): string {
  return `${path}.${randomBytes(8).toString("hex")}.tmp`;
}

export function isTemporary(name: string): boolean {
  return name.endsWith(".tmp");
}

/** The names that are plain numbers. */
export function numbersAmong(names: readonly string[] | undefined): number[] {
  return (names ?? []).filter((name) => /^\d+$/.test(name)).map(Number);
}

/** Makes a directory a store if it is not one yet, and checks its format. */
export function prepareStore(disk: Disk): void {
  if (!disk.exists(MARKER)) {
    const foreign = [OBJECTS, BLOBS, RECORDS, RESERVE].find((name) => disk.exists(name));
    // Checked again, since another blocker may have just made the store.
    if (foreign !== undefined && !disk.exists(MARKER)) {
      throw new ArchipelagoError(
        "invalid",
        `${disk.location} holds "${foreign}" but is not an Archipelago store; choose an empty directory`,
      );
    }
    const temporary = temporaryPath(MARKER);
    writeFile(disk, temporary, encodeFrame(STORE_FORMAT, new Uint8Array()));
    disk.link(temporary, MARKER);
    disk.remove(temporary);
  }
  disk.syncDirectory(".");
  decodeFrame(STORE_FORMAT, readFile(disk, MARKER) ?? new Uint8Array(), `${disk.location}/${MARKER}`);
  for (const directory of [OBJECTS, BLOBS, RECORDS]) disk.makeDirectory(directory);
  disk.syncDirectory(".");
}
