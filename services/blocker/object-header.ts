import { decodeFrame, encodeFrame, type Format, FRAME_OVERHEAD_BYTES } from "../common/contracts/frame.ts";
import { CHUNKS_PER_OBJECT } from "../common/contracts/geometry.ts";
import type { ObjectId } from "../common/contracts/object-store.ts";

const OBJECT_FORMAT: Format = { magic: "ARCHOBJT", version: 1, title: "object header" };
const INDEX_AT = 8;
const STATES_AT = 12;

/** Less than a sector, so that a disk writes all of it or none. */
export const HEADER_BYTES = FRAME_OVERHEAD_BYTES + STATES_AT + CHUNKS_PER_OBJECT;

export function headerOf({ generation, index }: ObjectId, states: Uint8Array): Buffer {
  const body = Buffer.alloc(STATES_AT + CHUNKS_PER_OBJECT);
  body.writeUIntLE(generation, 0, 6);
  body.writeUInt32LE(index, INDEX_AT);
  body.set(states, STATES_AT);
  return encodeFrame(OBJECT_FORMAT, body);
}

/** The chunk states, or `undefined` if the header is another object's. `where` names the place in errors. */
export function statesIn(header: Uint8Array, object: ObjectId, where: string): Uint8Array | undefined {
  const body = decodeFrame(OBJECT_FORMAT, header, where);
  const isOwn = body.readUIntLE(0, 6) === object.generation && body.readUInt32LE(INDEX_AT) === object.index;
  return isOwn ? new Uint8Array(body.subarray(STATES_AT)) : undefined;
}
