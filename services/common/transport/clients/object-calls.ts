import { bufferOf } from "../../contracts/bytes.ts";
import { decodeSources, encodeSources } from "../../contracts/chunk-sources.ts";
import { ArchipelagoError } from "../../contracts/errors.ts";
import { OBJECT_BYTES } from "../../contracts/geometry.ts";
import type { Change, ChunkSources, Extent, ObjectRef, ObjectStore } from "../../contracts/object-store.ts";
import type {
  ObjectName,
  ObjectRead,
  ObjectWrite,
  StoreAnswer,
  StoreCall,
} from "../generated/archipelago/v1/store.ts";
import { done, type Handlers } from "../streams/responder.ts";
import type { Session } from "../streams/session.ts";

/** The calls that blockers, synapses and caches all take. */
type Shared = { $case: "read" | "write" | "chunkStates" | "listObjects" };
type ObjectCall = Extract<StoreCall["body"], Shared>;
type ObjectAnswer = Extract<StoreAnswer["body"], Shared>;

const NO_BYTES = Buffer.alloc(0);
const encodedBases = new WeakMap<ChunkSources, Buffer>();

function encodeBase(base: ChunkSources): Buffer {
  let bytes = encodedBases.get(base);
  if (!bytes) encodedBases.set(base, (bytes = encodeSources(base)));
  return bytes;
}

export function toName({
  generation,
  index = 0,
  epoch = 0,
  attempt = 0,
  volume,
  base,
}: Partial<ObjectRef> & { generation: number }): ObjectName {
  return { generation, index, epoch, attempt, volume, base: base ? encodeBase(base) : NO_BYTES };
}

export function refused(what: string): ArchipelagoError {
  return new ArchipelagoError("invalid", `the call ${what}; check that both services run the same version`);
}

export function fromName(name: ObjectName | undefined): ObjectRef {
  if (!name) throw refused("names no object");
  const { generation, index, epoch, attempt, volume, base } = name;
  return {
    generation,
    index,
    epoch,
    attempt,
    volume,
    base: base.length > 0 ? decodeSources(bufferOf(base)) : undefined,
  };
}

export function checkRange(offset: number, length: number): void {
  if (!(length > 0 && offset + length <= OBJECT_BYTES))
    throw refused("has a range that is empty or outside its object");
}

function checkTotal(bytes: number): void {
  if (bytes > OBJECT_BYTES) throw refused("carries more than one object's worth");
}

/** A buffer for a read's answer, and the extents that fill it. */
export function extentsFor({ ranges }: ObjectRead): { data: Buffer; extents: Extent[] } {
  let totalBytes = 0;
  for (let at = 0; at < ranges.length; at += 2) {
    checkRange(ranges[at]!, ranges[at + 1]!);
    totalBytes += ranges[at + 1]!;
  }
  checkTotal(totalBytes);
  const data = Buffer.allocUnsafe(totalBytes);
  if (ranges.length === 2) return { data, extents: [{ offset: ranges[0]!, data }] };
  const extents: Extent[] = [];
  for (let at = 0, start = 0; at < ranges.length; at += 2)
    extents.push({ offset: ranges[at]!, data: data.subarray(start, (start += ranges[at + 1]!)) });
  return { data, extents };
}

export function changesOf({ changes }: ObjectWrite): Change[] {
  checkTotal(changes.reduce((sum, { data }) => sum + data.length, 0));
  return changes.map(({ offset, data, zeroLength }) => {
    checkRange(offset, zeroLength || data.length);
    return zeroLength > 0 ? { offset, length: zeroLength } : { offset, data: bufferOf(data) };
  });
}

export function objectHandlers(store: ObjectStore): Handlers<ObjectCall, ObjectAnswer> {
  return {
    async read(call) {
      const { data, extents } = extentsFor(call);
      await store.read(fromName(call.object), extents);
      return data;
    },
    write: (call) => done(store.write(fromName(call.object), changesOf(call))),
    chunkStates: (name) => store.chunkStates(fromName(name)),
    listObjects: async ({ generation }) => ({ values: await store.listObjects(generation) }),
  };
}

/** The calling side of `objectHandlers`. */
export class RemoteObjects implements Omit<ObjectStore, "fence" | "flush"> {
  readonly #session: Pick<Session<ObjectCall, ObjectAnswer>, "call">;

  constructor(session: Pick<Session<ObjectCall, ObjectAnswer>, "call">) {
    this.#session = session;
  }

  async read(object: ObjectRef, extents: readonly Extent[]): Promise<void> {
    const ranges: number[] = [];
    let totalBytes = 0;
    for (const { offset, data } of extents) {
      ranges.push(offset, data.length);
      totalBytes += data.length;
    }
    const answer = await this.#session.call("read", { object: toName(object), ranges }, 0, totalBytes);
    if (answer.length !== totalBytes)
      throw new ArchipelagoError("io", `a read of ${totalBytes} bytes was answered with ${answer.length}`);
    let start = 0;
    for (const { data } of extents) start += bufferOf(answer).copy(data, 0, start);
  }

  async write(object: ObjectRef, changes: readonly Change[]): Promise<void> {
    let totalBytes = 0;
    const sent = changes.map((change) => {
      if (!("data" in change)) return { offset: change.offset, data: NO_BYTES, zeroLength: change.length };
      totalBytes += change.data.length;
      return { offset: change.offset, data: change.data, zeroLength: 0 };
    });
    await this.#session.call("write", { object: toName(object), changes: sent }, totalBytes);
  }

  async chunkStates(object: ObjectRef): Promise<Uint8Array> {
    // A copy, since a view would keep its whole message alive.
    return Uint8Array.from(await this.#session.call("chunkStates", toName(object)));
  }

  async listObjects(generation: number): Promise<number[]> {
    return (await this.#session.call("listObjects", toName({ generation }))).values;
  }
}
