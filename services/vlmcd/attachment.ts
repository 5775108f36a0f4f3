import pLimit from "p-limit";
import { type ArchipelagoError, hasCode, toArchipelagoError } from "../common/errors.ts";
import { CHUNK_BYTES } from "../common/geometry.ts";
import type {
  Claim,
  Entry,
  Lease,
  Mapper,
  Sealed,
  SealRequest,
  UnflushedNote,
  VolumeEntry,
} from "../common/mapper.ts";
import type { DirtyStatus } from "../common/object-cache.ts";
import { Signal } from "../common/signal.ts";
import { type DataPath, Overlay } from "./overlay.ts";

export interface AttachmentContext extends DataPath {
  readonly mapper: Mapper;
  readonly identity: Omit<Claim, "pool">;
}

/**
 * This server's hold on one volume or snapshot, which all its clients share. It takes the lease when
 * I/O needs it, and orders I/O with the changes that replace the generation under it.
 */
export class Attachment {
  readonly id: number;
  /** For calls that need no waiting; unset while they must wait. */
  readable: Overlay | undefined;
  writable: Overlay | undefined;

  readonly #context: AttachmentContext;
  readonly #inTurn = pLimit(1);
  readonly #changed = new Signal();
  #overlay: Overlay | undefined;
  /** The volume as last seen under our lease. */
  #volume: VolumeEntry | undefined;
  /** Why I/O fails without asking the catalog again. */
  #refusal: ArchipelagoError | undefined;
  /** What the catalog says of writes that are only in the cache. */
  #unflushed: UnflushedNote | undefined;
  #hadRemoteClient = false;
  #paused = false;
  #runningCount = 0;

  constructor(id: number, context: AttachmentContext) {
    this.id = id;
    this.#context = context;
  }

  get dirtyStatus(): DirtyStatus {
    return (this.#volume && this.#context.cache?.dirtyStatus(this.#volume.generation)) ?? { dirtyBytes: 0 };
  }

  get isHeld(): boolean {
    return this.#volume !== undefined;
  }

  get #lease(): Lease | undefined {
    return this.#volume?.lease && { id: this.id, epoch: this.#volume.lease.epoch };
  }

  /** No write is answered from RAM unless the catalog says so, and says whether it would outlive a reboot. */
  get #mayWrite(): boolean {
    if (!this.#context.cache?.writesBack) return true;
    return this.#unflushed !== undefined && !(this.#unflushed.local && this.#hadRemoteClient);
  }

  #publish(): void {
    this.readable = this.#paused ? undefined : this.#overlay;
    this.writable = this.#mayWrite ? this.readable : undefined;
    this.#changed.notify();
  }

  noteRemoteClient(): void {
    this.#hadRemoteClient = true;
    this.#publish();
  }

  /** Runs one I/O call, once the volume is ready for it. */
  async run<T>(access: "read" | "write", call: (overlay: Overlay) => Promise<T>): Promise<T> {
    let overlay: Overlay | undefined;
    while (!(overlay = access === "read" ? this.readable : this.writable)) {
      if (this.#paused) await this.#changed.wait();
      else await this.#control(() => (access === "read" ? this.#attach() : this.#prepareToWrite()));
    }
    this.#runningCount++;
    try {
      return await call(overlay);
    } finally {
      if (--this.#runningCount === 0) this.#changed.notify();
    }
  }

  /** Runs a change of state after all earlier ones. */
  #control<T>(change: () => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      try {
        return await change();
      } finally {
        this.#paused = false;
        this.#publish();
      }
    });
  }

  /**
   * Holds new I/O until the present change ends, and waits for what is under way. The overlay goes,
   * so that if the change fails at any point, the next call starts again from what the catalog says.
   */
  async #quiesce(): Promise<void> {
    this.#paused = true;
    this.#publish();
    while (this.#runningCount > 0) await this.#changed.wait();
    this.#overlay = undefined;
  }

  attach(): Promise<void> {
    return this.#control(() => this.#attach());
  }

  async #attach(): Promise<void> {
    if (this.#overlay) return;
    if (this.#refusal) throw this.#refusal;
    const entry = await this.#context.mapper.lookup(this.id).catch((error: unknown) => {
      if (hasCode(error, "not-found")) this.#forgetVolume();
      throw error;
    });
    if (entry.kind === "snapshot") this.#overlay = new Overlay(this.#context, entry.map);
    else await this.#open(await this.#acquire());
  }

  /** Takes the lease under a new epoch, and fences the generation with it. */
  async #acquire(): Promise<VolumeEntry> {
    const { mapper, identity, cache } = this.#context;
    const volume = await mapper
      .acquire(this.id, { ...identity, pool: cache?.pool.id })
      .catch((error: unknown) => {
        if (hasCode(error, "lost")) this.#refusal = toArchipelagoError(error);
        throw error;
      });
    if (volume.generation !== this.#volume?.generation) this.#forgetVolume();
    this.#volume = volume;
    this.#unflushed = volume.cache?.unflushed;
    await this.#context.store.fence(volume.generation, volume.lease!.epoch, volume.cache?.since);
    return volume;
  }

  async #open({ generation, lease, map }: VolumeEntry): Promise<void> {
    const written = new Set(await this.#context.store.listObjects(generation));
    this.#overlay = new Overlay(this.#context, map, { generation, epoch: lease!.epoch, written });
  }

  /** The generation that we knew is no longer the volume's. */
  #forgetVolume(generation = this.#volume?.generation): void {
    if (generation !== undefined) this.#context.cache?.discard(generation);
    this.#volume = this.#unflushed = this.#refusal = undefined;
  }

  async #prepareToWrite(): Promise<void> {
    await this.#attach();
    const { mapper, identity, cache } = this.#context;
    if (this.#mayWrite || !cache) return;
    const note = { location: cache.pool.location, bootId: identity.bootId, local: !this.#hadRemoteClient };
    await mapper.noteUnflushed(this.#lease!, note);
    this.#unflushed = note;
  }

  /** Tells the catalog if nothing is dirty, so that losing the pool from now on loses nothing. */
  noteDrained(): Promise<void> {
    return this.#control(async () => {
      const lease = this.#lease;
      if (!lease || !this.#overlay || !this.#unflushed) return;
      if (this.#runningCount > 0 || this.dirtyStatus.dirtyBytes > 0) return;
      this.#hadRemoteClient ||= !this.#unflushed.local;
      this.#unflushed = undefined;
      this.#publish();
      await this.#context.mapper.noteUnflushed(lease, undefined);
    });
  }

  /** Writes back what is dirty now, without holding I/O. */
  async writeBack(): Promise<void> {
    if (this.#volume) await this.#context.store.flush(this.#volume.generation);
  }

  /** Gives up the lease, unless `wanted` says otherwise once it is this call's turn. */
  detach(wanted: () => boolean = () => false): Promise<void> {
    return this.#control(async () => {
      if (wanted()) return;
      await this.#quiesce();
      await this.writeBack();
      const lease = this.#lease;
      await (lease && this.#context.mapper.release(lease))?.catch((error: unknown) => {
        // It is not ours any more, which is all that was asked.
        if (!hasCode(error, "fenced") && !hasCode(error, "not-found")) throw error;
      });
      this.#volume = this.#unflushed = this.#refusal = undefined;
    });
  }

  /** Ends the live generation with all that has been answered in it, and starts the next. */
  seal(request: SealRequest, check?: () => void): Promise<Sealed> {
    return this.#control(async () => {
      check?.();
      await this.#attach();
      const overlay = this.#overlay!;
      // Most of it goes while clients still write.
      await overlay.flush();
      await this.#quiesce();
      // Bytes past the end must be zero, and the map drops only whole chunks.
      const end = request.shrinkToBytes ?? 0;
      if (end % CHUNK_BYTES !== 0) await overlay.zero(end, CHUNK_BYTES - (end % CHUNK_BYTES), false);
      await overlay.flush();

      const { generation } = await this.#acquire();
      const sealed = await this.#context.mapper.seal(this.#lease!, request);
      this.#context.cache?.freeze(generation);
      this.#volume = sealed.volume;
      return sealed;
    });
  }

  /** Runs a catalog change that ends the lease and makes the live generation worthless. */
  abandon(change: () => Promise<void>, check: () => void): Promise<void> {
    return this.#control(async () => {
      check();
      await this.#quiesce();
      const entry: Entry = await this.#context.mapper.lookup(this.id);
      await change();
      this.#forgetVolume(entry.kind === "volume" ? entry.generation : undefined);
    });
  }

  acceptLoss(): Promise<void> {
    return this.#control(async () => {
      await this.#context.mapper.acceptLoss(this.id, this.#context.identity.holder);
      this.#refusal = undefined;
    });
  }
}
