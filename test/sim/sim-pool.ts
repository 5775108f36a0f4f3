import { newPoolHeader, Pool, type PoolGeometry, type PoolHeader } from "../../services/cached/pool/pool.ts";

/** A pool in ordinary memory, of which a copy is what `kill -9` would leave at that instant. */
export class SimPool extends Pool {
  /** Runs before each store that publishes or frees a slot. */
  before: () => void = () => {};
  readonly #regions: Map<number, ArrayBuffer>;

  static create(geometry: PoolGeometry): SimPool {
    return new SimPool(newPoolHeader(geometry, "boot", "/simulated"), new Map());
  }

  private constructor(header: PoolHeader, regions: Map<number, ArrayBuffer>) {
    super(header, "/simulated/pool", {
      view: (offset, length) =>
        regions.get(offset) ?? regions.set(offset, new ArrayBuffer(length)).get(offset)!,
    });
    this.#regions = regions;
  }

  copy(): SimPool {
    return new SimPool(this.header, structuredClone(this.#regions));
  }

  override publishClean(slot: number, key: number): void {
    this.before();
    super.publishClean(slot, key);
  }

  override publishDirty(slot: number, key: number, baseGeneration: number): void {
    this.before();
    super.publishDirty(slot, key, baseGeneration);
  }

  override unpublish(slot: number): void {
    this.before();
    super.unpublish(slot);
  }
}
