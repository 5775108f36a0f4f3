import { CheckedDisk } from "../../support/checked-disk.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import { MiB } from "../../support/units.ts";
import type { Front } from "./front.ts";
import type { San } from "./san.ts";

const VOLUME_BYTES = 12 * MiB;
/** The random writes leave the last object to the caller. */
export const LAST_OBJECT_AT = 8 * MiB;

/** A clone under random writes, with the node whose disk they reach and the other one. */
export async function loadVolume(san: San, front: Front) {
  await front.api.create("image", VOLUME_BYTES);
  const disk = new CheckedDisk(await front.connect("image"));
  // A part of each object, so that the writes meet inherited chunks and empty ones.
  for (let offset = 0; offset < VOLUME_BYTES; offset += 4 * MiB) await disk.fill(offset, MiB);
  await disk.client.disconnect();
  await front.api.snapshot("image", "base");
  await front.api.clone("base", "disk");
  disk.client = await front.connect("disk");

  const writer = new RandomWriter(disk, 1);
  writer.confineTo(LAST_OBJECT_AT);
  await writer.progress(50);
  const before = await san.onBoth((node) => node.diskCounts());
  await writer.progress(100);
  const after = await san.onBoth((node) => node.diskCounts());
  const [first, second] = after.map(({ writtenBytes }, index) => writtenBytes - before[index].writtenBytes);
  const [server, other] = first > second ? san.nodes : san.nodes.toReversed();
  return { disk, writer, server, other };
}
