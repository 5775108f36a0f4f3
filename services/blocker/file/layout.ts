import { randomBytes } from "node:crypto";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { decodeFrame, encodeFrame, type Format } from "../../common/contracts/frame.ts";
import type { ObjectId } from "../../common/contracts/object-store.ts";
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

export function isObjectPath(path: string): boolean {
  return /^objects\/\d+\/\d+$/.test(path);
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

/** Changes nothing. Fails on a store of another format, and on a directory that could not become one. */
export function holdsStore(disk: Disk): boolean {
  // Before the marker, since another blocker may be making the store just now.
  const foreign = [OBJECTS, BLOBS, RECORDS, RESERVE].find((name) => disk.exists(name));
  const marker = readFile(disk, MARKER);
  if (marker) decodeFrame(STORE_FORMAT, marker, `${disk.location}/${MARKER}`);
  else if (foreign !== undefined) {
    throw new ArchipelagoError(
      "invalid",
      `${disk.location} holds "${foreign}" but is not an Archipelago store; choose an empty directory`,
    );
  }
  return marker !== undefined;
}

/** Makes a directory a store if it is not one yet, and checks its format. */
export function prepareStore(disk: Disk): void {
  if (!holdsStore(disk)) {
    const temporary = temporaryPath(MARKER);
    writeFile(disk, temporary, encodeFrame(STORE_FORMAT, new Uint8Array()));
    disk.link(temporary, MARKER);
    disk.remove(temporary);
    // Another release may have linked its marker first.
    if (!holdsStore(disk))
      throw new ArchipelagoError(
        "corrupt",
        `cannot read ${disk.location}/${MARKER}; choose an empty directory`,
      );
  }
  disk.syncDirectory(".");
  for (const directory of [OBJECTS, BLOBS, RECORDS]) disk.makeDirectory(directory);
  disk.syncDirectory(".");
}
