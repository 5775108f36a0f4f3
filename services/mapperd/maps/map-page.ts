import { decodeSources, encodeSources, RUN_BYTES } from "../../common/contracts/chunk-sources.ts";
import { decodeFrame, encodeFrame, type Format } from "../../common/contracts/frame.ts";
import { type MapLeaf, OBJECTS_PER_LEAF, type PageRef } from "../../common/contracts/mapper.ts";
import type { ChunkSources } from "../../common/contracts/object-store.ts";

const LEAF_FORMAT: Format = { magic: "ARCHLEAF", version: 1, title: "map leaf" };
const BRANCH_FORMAT: Format = { magic: "ARCHBRCH", version: 1, title: "map branch" };

export const FANOUT = OBJECTS_PER_LEAF;
/** Leaves are level 0. Every map has the same height, so any two line up page for page. */
export const ROOT_LEVEL = 3;

export type MapBranch = readonly (PageRef | undefined)[];

const ID_BYTES = 6;
const CHILD_BYTES = 1 + ID_BYTES + 3 * 4;

/** How many objects a page of this level covers. */
export function objectsUnder(level: number): number {
  return FANOUT ** (level + 1);
}

export function blobOf({ epoch, pack }: Pick<PageRef, "epoch" | "pack">): string {
  return `map-${epoch}-${pack}`;
}

/** The epoch that wrote a pack of pages, or `undefined` for another kind of blob. */
export function packEpoch(blob: string): number | undefined {
  const epoch = /^map-(\d+)-\d+$/.exec(blob)?.[1];
  return epoch === undefined ? undefined : Number(epoch);
}

/** Equal for the same page; empty for none. */
export function pageKey(ref: PageRef | undefined): string {
  return ref ? `${ref.epoch}-${ref.pack}-${ref.offset}` : "";
}

export function encodeBranch(children: MapBranch): Buffer {
  const body = Buffer.alloc(FANOUT * CHILD_BYTES);
  let at = 0;
  children.forEach((child, slot) => {
    if (!child) return;
    at = body.writeUInt8(slot, at);
    at = body.writeUIntLE(child.epoch, at, ID_BYTES);
    for (const field of [child.pack, child.offset, child.length]) at = body.writeUInt32LE(field, at);
  });
  return encodeFrame(BRANCH_FORMAT, body.subarray(0, at));
}

export function decodeBranch(bytes: Uint8Array, where: string): MapBranch {
  const body = decodeFrame(BRANCH_FORMAT, bytes, where);
  const children = new Array<PageRef | undefined>(FANOUT).fill(undefined);
  for (let at = 0; at < body.length; at += CHILD_BYTES) {
    const field = (position: number): number => body.readUInt32LE(at + 1 + ID_BYTES + 4 * position);
    children[body.readUInt8(at)] = {
      epoch: body.readUIntLE(at + 1, ID_BYTES),
      pack: field(0),
      offset: field(1),
      length: field(2),
    };
  }
  return children;
}

export function encodeLeaf(objects: MapLeaf): Buffer {
  const parts: Buffer[] = [];
  objects.forEach((sources, slot) => {
    if (!sources) return;
    const runs = encodeSources(sources);
    parts.push(Buffer.of(slot, runs.length / RUN_BYTES), runs);
  });
  return encodeFrame(LEAF_FORMAT, Buffer.concat(parts));
}

export function decodeLeaf(bytes: Uint8Array, where: string): MapLeaf {
  const body = decodeFrame(LEAF_FORMAT, bytes, where);
  const objects = new Array<ChunkSources | undefined>(FANOUT).fill(undefined);
  // Most objects of a leaf come whole from one generation, and can share one array.
  const decoded = new Map<string, ChunkSources>();
  for (let at = 0; at < body.length;) {
    const slot = body.readUInt8(at);
    const runs = body.subarray(at + 2, (at += 2 + body.readUInt8(at + 1) * RUN_BYTES));
    const key = runs.toString("latin1");
    if (!decoded.has(key)) decoded.set(key, decodeSources(runs));
    objects[slot] = decoded.get(key);
  }
  return objects;
}
