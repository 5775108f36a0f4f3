import { crc32 } from "node:zlib";
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../common/contracts/frame.ts";
import type { BlockStore } from "./block-store.ts";
import { PAGE_BYTES, roundDown, roundUp } from "./device.ts";
import type { Lines, SavedLine } from "./lines.ts";
import type { Medium } from "./medium.ts";

const FORMAT: Format = { magic: "ARCHFLCP", version: 1, title: "flash checkpoint" };
const LINE_FIELDS = 3;
const PIECE_BYTES_MAX = 1024 * 1024;

interface Header {
  /** The store, the policy and the geometry. With any other, the checkpoint is of no use. */
  readonly identity: string;
  readonly serial: number;
  readonly cursor: number;
  readonly highestId: number;
  readonly lineCount: number;
  /** Of the index and then the lines. */
  readonly checksum: number;
}

export interface CheckpointParts {
  readonly medium: Medium;
  readonly store: BlockStore;
  readonly lines: Lines;
  readonly areaBytes: number;
  readonly identity: string;
}

/** Two areas at the start of the device take turns. Each has a header, the index and the lines. */
export class Checkpoints {
  readonly #parts: CheckpointParts;
  readonly #pieceBytes: number;
  #serial = 0;

  static areaBytesFor(indexBytes: number, linesMax: number): number {
    return PAGE_BYTES + roundUp(indexBytes, PAGE_BYTES) + roundUp(linesMax * LINE_FIELDS * 8, PAGE_BYTES);
  }

  constructor(parts: CheckpointParts) {
    this.#parts = parts;
    this.#pieceBytes = roundDown(PIECE_BYTES_MAX, parts.store.setBytes * PAGE_BYTES);
  }

  #offsetsOf(serial: number): { headerAt: number; indexAt: number; linesAt: number } {
    const headerAt = (serial % 2) * this.#parts.areaBytes;
    const indexAt = headerAt + PAGE_BYTES;
    return { headerAt, indexAt, linesAt: indexAt + roundUp(this.#parts.store.index.length, PAGE_BYTES) };
  }

  /** Gives the checksum so far, or `undefined` after a failure. */
  async #copy(
    way: "out" | "in",
    memory: Buffer,
    offset: number,
    checksum: number | undefined,
  ): Promise<number | undefined> {
    const { medium } = this.#parts;
    for (let done = 0; done < memory.length && checksum !== undefined; done += this.#pieceBytes) {
      const piece = memory.subarray(done, done + this.#pieceBytes);
      if (way === "in") {
        const wasRead = await medium.read(offset + done, piece.length, (bytes) => bytes.copy(piece));
        checksum = wasRead ? crc32(piece, checksum) : undefined;
        continue;
      }
      const buffer = medium.takeBuffer(this.#pieceBytes);
      if (!buffer) return undefined;
      piece.copy(buffer);
      checksum = crc32(piece, checksum);
      if (!(await medium.writeSectors(buffer.subarray(0, roundUp(piece.length, PAGE_BYTES)), offset + done)))
        checksum = undefined;
      medium.giveBack(buffer);
    }
    return checksum;
  }

  /**
   * The lines are taken first, so the index that follows has forgotten all that they ever will. The device
   * is synced last, so no entry leads to an older version that a power cut has brought back.
   */
  async save(): Promise<void> {
    const { medium, store, lines, identity } = this.#parts;
    const { errors } = medium.counters;
    const serial = this.#serial + 1;
    const { headerAt, indexAt, linesAt } = this.#offsetsOf(serial);
    const taken = lines.save();
    const indexChecksum = await this.#copy("out", store.index, indexAt, 0);
    const { cursor } = store;
    await store.finishWrites();
    const kept = taken.filter((line) => lines.isStillGood(line));
    const table = Float64Array.from(kept.flatMap(({ generation, id, epoch }) => [generation, id, epoch]));
    const checksum = await this.#copy("out", Buffer.from(table.buffer), linesAt, indexChecksum);
    if (checksum === undefined) return;
    // The device may have dropped erasures, and a later sync would not say so.
    if (!(await medium.sync())) return lines.renewAll();
    if (medium.counters.errors !== errors) return;
    const header: Header = {
      identity,
      serial,
      cursor,
      highestId: lines.highestId,
      lineCount: kept.length,
      checksum,
    };
    if ((await medium.write(encodeJsonFrame(FORMAT, header), headerAt)) && (await medium.sync()))
      this.#serial = serial;
  }

  async #headerOf(area: number): Promise<Header[]> {
    const found: Header[] = [];
    await this.#parts.medium.read(this.#offsetsOf(area).headerAt, PAGE_BYTES, (bytes) => {
      try {
        found.push(decodeJsonFrame<Header>(FORMAT, bytes, "the flash"));
      } catch {
        // None has been written, or a crash cut it short.
      }
    });
    return found;
  }

  /** Takes up the newest that is whole, unless it knows ids that the store has yet to issue. False if it starts cold. */
  async load(nextId: number): Promise<boolean> {
    const { store, lines, identity } = this.#parts;
    const headers = [...(await this.#headerOf(0)), ...(await this.#headerOf(1))].sort(
      (a, b) => b.serial - a.serial,
    );
    this.#serial = headers[0]?.serial ?? 0;
    for (const header of headers) {
      if (header.identity !== identity || header.highestId >= nextId) break;
      const { indexAt, linesAt } = this.#offsetsOf(header.serial);
      const table = new Float64Array(header.lineCount * LINE_FIELDS);
      const indexChecksum = await this.#copy("in", store.index, indexAt, 0);
      if ((await this.#copy("in", Buffer.from(table.buffer), linesAt, indexChecksum)) !== header.checksum) {
        store.index.fill(0);
        continue;
      }
      const lineAt = (_: unknown, line: number): SavedLine => {
        const [generation = 0, id = 0, epoch = 0] = table.subarray(line * LINE_FIELDS);
        return { generation, id, epoch };
      };
      lines.restore(Array.from({ length: header.lineCount }, lineAt), header.highestId);
      store.cursor = header.cursor;
      return true;
    }
    return false;
  }
}
