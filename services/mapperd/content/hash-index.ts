import pLimit from "p-limit";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { decodeFrame, encodeFrame, type Format } from "../../common/contracts/frame.ts";
import type { MetadataStore } from "../../common/contracts/store.ts";

const FORMAT: Format = { magic: "ARCHHASH", version: 1, title: "table of hashes" };
/** A hash's first byte picks its record. */
const SHARDS = Array.from({ length: 256 }, (_, shard) => shard);
/** About 32 TiB in all. A full store can still rewrite a record of this size, out of its reserve. */
const ROWS_MAX = 32_768;
const ID_BYTES = 6;
const [SOURCE_AT, STAMP_AT, CHUNKS_AT, DAMAGED_AT, ROW_BYTES] = [32, 38, 44, 52, 53];

export interface Content {
  readonly hash: Buffer;
  /** Its object, as maps name it. */
  readonly source: number;
  /** The mask of its chunks that are not all zeros. */
  readonly chunks: bigint;
  /** The id of the newest working copy that has used it. Gc leaves it until that has ended. */
  readonly stamp: number;
  /** Its object has been found to hold something else, so nothing more may share it. */
  readonly damaged: boolean;
}

function encodeRow({ hash, source, stamp, chunks, damaged }: Content): Buffer {
  const row = Buffer.alloc(ROW_BYTES);
  hash.copy(row);
  row.writeUIntLE(source, SOURCE_AT, ID_BYTES);
  row.writeUIntLE(stamp, STAMP_AT, ID_BYTES);
  row.writeBigUInt64LE(chunks, CHUNKS_AT);
  row.writeUInt8(Number(damaged), DAMAGED_AT);
  return row;
}

function decodeRow(rows: Buffer, at: number): Content {
  return {
    hash: rows.subarray(at, at + SOURCE_AT),
    source: rows.readUIntLE(at + SOURCE_AT, ID_BYTES),
    stamp: rows.readUIntLE(at + STAMP_AT, ID_BYTES),
    chunks: rows.readBigUInt64LE(at + CHUNKS_AT),
    damaged: rows[at + DAMAGED_AT] !== 0,
  };
}

function decodeRows(rows: Buffer): Content[] {
  return Array.from({ length: rows.length / ROW_BYTES }, (_, row) => decodeRow(rows, row * ROW_BYTES));
}

/** Where the first row is that has this hash and passes a test, or -1. */
function findRow(rows: Buffer, hash: Buffer, test: (content: Content) => boolean): number {
  let at = rows.indexOf(hash);
  while (at >= 0 && (at % ROW_BYTES !== 0 || !test(decodeRow(rows, at)))) at = rows.indexOf(hash, at + 1);
  return at;
}

function withRow(rows: Buffer, at: number, content: Content): Buffer {
  return Buffer.concat([rows.subarray(0, at), encodeRow(content), rows.subarray(at + ROW_BYTES)]);
}

function recordOf(shard: number): string {
  return `hashes-${shard.toString(16).padStart(2, "0")}`;
}

export class DamagedRecord extends ArchipelagoError {
  readonly shard: number;
  readonly version: number;

  constructor(shard: number, version: number, message: string) {
    super("corrupt", message);
    this.shard = shard;
    this.version = version;
  }
}

/** Which object holds the bytes that have a SHA-256. Uploads and gc agree through its compare-and-swap. */
export class HashIndex {
  readonly #store: MetadataStore;
  readonly #turns = new Map<number, ReturnType<typeof pLimit>>();

  constructor(store: MetadataStore) {
    this.#store = store;
  }

  async #read(shard: number): Promise<{ version: number; rows: Buffer }> {
    const { version, data } = await this.#store.readRecord(recordOf(shard), 0);
    try {
      return {
        version,
        rows: data ? decodeFrame(FORMAT, data, `the record "${recordOf(shard)}"`) : Buffer.alloc(0),
      };
    } catch (error) {
      if (!hasCode(error, "corrupt")) throw error;
      throw new DamagedRecord(shard, version, `${(error as Error).message}; "vlmc fsck --deep" replaces it`);
    }
  }

  /** Stores the rows that `change` gives, if any. It runs again if another change came first. */
  #update(
    shard: number,
    change: (rows: Buffer, version: number) => Promise<Buffer | undefined> | Buffer | undefined,
  ): Promise<void> {
    if (!this.#turns.has(shard)) this.#turns.set(shard, pLimit(1));
    return this.#turns.get(shard)!(async () => {
      for (;;) {
        const { version, rows } = await this.#read(shard);
        const changed = await change(rows, version);
        if (!changed) return;
        // A record is made empty, so that `voidPendingChanges` can pass over those that do not exist.
        const data = encodeFrame(FORMAT, version === 0 ? rows : changed);
        if ((await this.#store.swapRecord(recordOf(shard), version, data)) && version > 0) return;
      }
    });
  }

  /**
   * Stamps and gives the sound content that has a hash. If there is none, `add` may give one to record; it is
   * called between the read and the swap.
   */
  async claim(hash: Buffer, stamp: number, add?: () => Promise<Content>): Promise<Content | undefined> {
    let claimed: Content | undefined;
    await this.#update(hash[0]!, async (rows) => {
      const at = findRow(rows, hash, ({ damaged }) => !damaged);
      if (at < 0 && rows.length >= ROWS_MAX * ROW_BYTES)
        throw new ArchipelagoError(
          "no-space",
          "a store holds about 32 TiB of deduplicated data; remove some",
        );
      claimed = at < 0 ? await add?.() : decodeRow(rows, at);
      if (at < 0) return claimed && withRow(rows, rows.length, claimed);
      return claimed!.stamp < stamp ? withRow(rows, at, { ...claimed!, stamp }) : undefined;
    });
    return claimed;
  }

  markDamaged({ hash, source }: Content, damaged: boolean): Promise<void> {
    return this.#update(hash[0]!, (rows) => {
      const at = findRow(rows, hash, (content) => content.source === source);
      return at < 0 ? undefined : withRow(rows, at, { ...decodeRow(rows, at), damaged });
    });
  }

  /** Forgets all that `isWanted` does not want, and shows `kept` the rest. */
  async retain(isWanted: (content: Content) => boolean, kept: (content: Content) => void): Promise<void> {
    for (const shard of SHARDS) {
      let wanted: Content[] = [];
      await this.#update(shard, (rows) => {
        wanted = decodeRows(rows).filter(isWanted);
        return wanted.length * ROW_BYTES < rows.length ? Buffer.concat(wanted.map(encodeRow)) : undefined;
      });
      wanted.forEach(kept);
    }
  }

  /** Makes every swap fail that was decided on before this call, such as one of a writer that is asleep. */
  async voidPendingChanges(): Promise<void> {
    for (const shard of SHARDS)
      await this.#update(shard, (rows, version) => (version > 0 ? rows : undefined));
  }

  /** No writer may be left that has relied on its stamps. */
  async empty({ shard, version }: DamagedRecord): Promise<void> {
    await this.#store.swapRecord(recordOf(shard), version, encodeFrame(FORMAT, Buffer.alloc(0)));
  }

  /** Passes over a record that is damaged, and tells `onDamage`. */
  async *all(onDamage?: (error: DamagedRecord) => unknown): AsyncGenerator<Content> {
    for (const shard of SHARDS) {
      const stored = await this.#read(shard).catch(async (error: unknown) => {
        if (!(error instanceof DamagedRecord)) throw error;
        await onDamage?.(error);
      });
      if (stored) yield* decodeRows(stored.rows);
    }
  }
}
