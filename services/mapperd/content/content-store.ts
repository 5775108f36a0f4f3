import type { DataExtent } from "../../common/contracts/admin.ts";
import { OBJECT_BYTES, piecesOf } from "../../common/contracts/geometry.ts";
import { forEachConcurrently, settleAll } from "../../common/platform/concurrency.ts";
import type { CatalogDraft } from "../catalog/catalog-view.ts";
import { MapImage, type Mapped } from "../maps/map-image.ts";
import type { ContentParts } from "./content-parts.ts";
import { ContentWriter } from "./content-writer.ts";
import type { Digests, Md5Stream } from "./digests.ts";

/** Blocks of one transfer that are being hashed and stored at once. */
export const BLOCK_WIDTH = 4;

interface Filled {
  readonly index: number;
  readonly buffer: Buffer;
  length: number;
}

/** Gathers ascending extents into blocks, whose buffers the consumer returns. */
async function* blocksOf(digests: Digests, extents: AsyncIterable<DataExtent>): AsyncGenerator<Filled> {
  let open: Filled | undefined;
  const handOver = (): Filled => {
    const block = open!;
    open = undefined;
    return block;
  };
  try {
    for await (const { offset, data } of extents) {
      for (const piece of piecesOf(offset, data.length, OBJECT_BYTES)) {
        if (open && open.index !== piece.index) yield handOver();
        open ??= { index: piece.index, buffer: digests.takeBuffer(), length: 0 };
        if (piece.offset > open.length) open.buffer.fill(0, open.length, piece.offset);
        open.length =
          piece.offset + data.copy(open.buffer, piece.offset, piece.position, piece.position + piece.length);
        if (open.length === OBJECT_BYTES) yield handOver();
      }
    }
    if (open) yield handOver();
  } finally {
    if (open) digests.returnBuffer(open.buffer);
  }
}

/** Reads maps, and makes new ones of content. */
export class ContentStore {
  readonly parts: ContentParts;

  constructor(parts: ContentParts) {
    this.parts = parts;
  }

  imageOf(mapped: Mapped): MapImage {
    return new MapImage(this.parts.store, this.parts.maps, mapped);
  }

  /** `begin` may refuse, and may give a map to hold still meanwhile. What `work` does not commit is garbage. */
  writing<T>(
    begin: (draft: CatalogDraft) => Mapped | void | Promise<Mapped | void>,
    work: (writer: ContentWriter) => Promise<T>,
  ): Promise<T> {
    let writer: ContentWriter | undefined;
    return this.parts.workingCopies.hold(
      async (draft) => ({ sizeBytes: 0, ...(await begin(draft)), writes: [], stamps: true }),
      (copy) => work((writer = new ContentWriter(this.parts, copy))),
      () => writer?.mayStillLand === true,
    );
  }

  /** Gives ascending extents to a writer, to an MD5 if they have no gaps, or to both. */
  pour(
    extents: AsyncIterable<DataExtent>,
    { writer, md5 }: { writer?: ContentWriter; md5?: Md5Stream },
  ): Promise<void> {
    const { digests } = this.parts;
    return forEachConcurrently(blocksOf(digests, extents), BLOCK_WIDTH, ({ index, buffer, length }) => {
      const data = buffer.subarray(0, length);
      const work = [md5?.update(data), writer?.add(index, data)].filter((step) => step !== undefined);
      return settleAll(work).finally(() => digests.returnBuffer(buffer));
    });
  }

  /** Pours a stream from its first byte on, and measures it. */
  async pourWhole(
    stream: AsyncIterable<Buffer>,
    writer?: ContentWriter,
  ): Promise<{ sizeBytes: number; md5: string }> {
    let sizeBytes = 0;
    async function* extents(): AsyncGenerator<DataExtent> {
      for await (const data of stream) {
        yield { offset: sizeBytes, data };
        sizeBytes += data.length;
      }
    }
    const md5 = this.parts.digests.md5();
    let digest = "";
    await this.pour(extents(), { md5, ...(writer && { writer }) }).finally(
      async () => (digest = await md5.end()),
    );
    return { sizeBytes, md5: digest };
  }
}
