import type { BlockDevice, DeviceClient, DeviceDirectory, DeviceInfo } from "../common/block-device.ts";
import { forEachConcurrently, settleAll } from "../common/concurrency.ts";
import { ArchipelagoError, hasCode, toArchipelagoError } from "../common/errors.ts";
import type { Logger } from "../common/log.ts";
import type { Claim, Entry, Mapper, SnapshotEntry } from "../common/mapper.ts";
import type { ObjectCache } from "../common/object-cache.ts";
import type { ObjectStore } from "../common/object-store.ts";
import { Signal } from "../common/signal.ts";
import type { AttachmentStatus, VolumeHost } from "../common/volume-host.ts";
import { Attachment } from "./attachment.ts";
import { IoCounters, VolumeHandle } from "./volume-handle.ts";

export interface VolumeServerParts {
  readonly mapper: Mapper;
  /** What lies under the cache. */
  readonly store: ObjectStore;
  readonly cache: ObjectCache | undefined;
  readonly identity: Omit<Claim, "pool">;
  readonly log: Logger;
}

/** How often idle volumes are looked at. */
const TEND_MS = 2000;
/** A client that has just exited may not have been seen to go yet. */
const GOODBYE_MS = 500;
const RECOVERY_WIDTH = 8;

interface Served {
  readonly attachment: Attachment;
  readonly counters: IoCounters;
  name: string;
  /** Clients, and operator's calls under way. */
  users: number;
  writesWhenTended: number;
  retiring?: Promise<void> | undefined;
}

/** The volumes and snapshots in use on this server. Each is attached on demand and let go when idle. */
export class VolumeServer implements DeviceDirectory, VolumeHost {
  readonly #parts: VolumeServerParts;
  readonly #served = new Map<number, Served>();
  readonly #clientLeft = new Signal();
  readonly #timer: NodeJS.Timeout;

  constructor(parts: VolumeServerParts) {
    this.#parts = parts;
    this.#timer = setInterval(() => this.#tend(), TEND_MS).unref();
  }

  /** Takes over the volumes that an earlier process held, so that their dirty data is written back. */
  async recover(): Promise<void> {
    const { mapper, cache, identity, log } = this.#parts;
    // Listed first, so that the catalog knows of every generation among them that is still live.
    const dirty = new Set(cache?.dirtyGenerations());
    const volumes = (await mapper.entries()).filter((entry) => entry.kind === "volume");
    const unfinished = volumes.filter(
      (volume) =>
        dirty.delete(volume.generation) ||
        volume.lease?.holder === identity.holder ||
        volume.cache?.unflushed,
    );
    for (const generation of dirty) cache?.discard(generation);
    await forEachConcurrently(unfinished, RECOVERY_WIDTH, (volume) =>
      this.#using(volume, ({ attachment }) => attachment.attach()).catch((error: unknown) =>
        log.error(
          { volume: volume.name, error: toArchipelagoError(error).message },
          "cannot recover a volume",
        ),
      ),
    );
  }

  /** Writes everything back and gives up all leases. The clients have gone. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    await settleAll([...this.#served.values()].map(({ attachment }) => attachment.detach()));
  }

  #enter(entry: Entry): Served {
    let served = this.#served.get(entry.id);
    // A finished import has a name now, and from then on goes through the cache.
    if (!served || (served.name === "") !== (entry.name === "")) {
      const { mapper, store, identity } = this.#parts;
      // Imports and exports pass through once, and would only push useful data out.
      const cache = entry.name === "" ? undefined : this.#parts.cache;
      const attachment = new Attachment(entry.id, { mapper, identity, cache, store: cache ?? store });
      served = { attachment, counters: new IoCounters(), name: entry.name, users: 0, writesWhenTended: 0 };
      this.#served.set(entry.id, served);
    }
    served.name = entry.name;
    served.users++;
    return served;
  }

  #leave(served: Served): void {
    if (--served.users === 0) this.#retire(served);
  }

  async #using<T>(entry: Entry, work: (served: Served) => Promise<T>): Promise<T> {
    const served = this.#enter(entry);
    try {
      return await work(served);
    } finally {
      this.#leave(served);
    }
  }

  /** Writes an unused volume back and lets it go. A new client need not wait for that, and ends it. */
  #retire(served: Served): void {
    const { attachment } = served;
    const isWanted = (): boolean => served.users > 0 || attachment.dirtyStatus.dirtyBytes > 0;
    const retire = async (): Promise<void> => {
      do {
        if (attachment.dirtyStatus.dirtyBytes > 0) await attachment.attach();
        await attachment.writeBack();
        await attachment.detach(isWanted);
      } while (served.users === 0 && attachment.isHeld);
      if (served.users === 0 && this.#served.get(attachment.id) === served)
        this.#served.delete(attachment.id);
    };
    served.retiring ??= retire()
      .catch((error: unknown) => {
        this.#parts.log.debug({ volume: served.name, err: error }, "cannot let go of a volume yet");
      })
      .finally(() => (served.retiring = undefined));
  }

  #tend(): void {
    for (const served of this.#served.values()) {
      if (served.users === 0) {
        this.#retire(served);
      } else if (served.writesWhenTended === served.counters.writes) {
        // The note stays if this fails, which errs on the safe side.
        served.attachment.noteDrained().catch(() => undefined);
      }
      served.writesWhenTended = served.counters.writes;
    }
  }

  async names(): Promise<string[]> {
    return (await this.#parts.mapper.entries())
      .map(({ name }) => name)
      .filter((name) => name !== "")
      .sort();
  }

  async describe(name: string): Promise<DeviceInfo> {
    const { sizeBytes, kind } = await this.#parts.mapper.lookup(name);
    return { sizeBytes, readOnly: kind === "snapshot" };
  }

  async open(name: string, client: DeviceClient): Promise<BlockDevice> {
    return this.openEntry(await this.#parts.mapper.lookup(name), client.local);
  }

  async openEntry(found: Entry, local = true): Promise<BlockDevice> {
    const served = this.#enter(found);
    const { attachment, counters } = served;
    counters.clients++;
    const onClose = (): void => {
      counters.clients--;
      this.#clientLeft.notify();
      this.#leave(served);
    };
    try {
      if (!local) attachment.noteRemoteClient();
      await attachment.attach().catch((error: unknown) => {
        // A client that is turned away would reconnect for ever. One that gets errors is told.
        if (!hasCode(error, "lost")) throw error;
      });
      // Again, since a rollback or a shrink may have come first.
      const entry = await this.#parts.mapper.lookup(found.id);
      const prefetchBytesMax = (this.#parts.cache?.sizeBytes ?? 0) / 2;
      return new VolumeHandle({ entry, attachment, counters, prefetchBytesMax, onClose });
    } catch (error) {
      onClose();
      throw error;
    }
  }

  /** Runs a change that no client may see. It calls `check` when its turn has come. */
  #withoutClients(
    entry: Entry,
    change: (attachment: Attachment, check: () => void) => Promise<unknown>,
  ): Promise<void> {
    return this.#using(entry, async ({ attachment, counters }) => {
      let waiting = true;
      const timer = setTimeout(() => {
        waiting = false;
        this.#clientLeft.notify();
      }, GOODBYE_MS);
      while (waiting && counters.clients > 0) await this.#clientLeft.wait();
      clearTimeout(timer);
      await change(attachment, () => {
        if (counters.clients === 0) return;
        const clients = counters.clients === 1 ? "a client" : `${counters.clients} connections`;
        throw new ArchipelagoError("busy", `${entry.name} is in use by ${clients}; disconnect first`);
      });
    });
  }

  snapshot(volume: Entry, name: string): Promise<SnapshotEntry> {
    return this.#using(
      volume,
      async ({ attachment }) => (await attachment.seal({ snapshot: name })).snapshot!,
    );
  }

  acceptLoss(volume: Entry): Promise<void> {
    return this.#using(volume, ({ attachment }) => attachment.acceptLoss());
  }

  detach(volume: Entry): Promise<void> {
    return this.#using(volume, ({ attachment }) => attachment.detach());
  }

  shrink(volume: Entry, sizeBytes: number): Promise<void> {
    return this.#withoutClients(volume, (attachment, check) =>
      attachment.seal({ shrinkToBytes: sizeBytes }, check),
    );
  }

  rollback(volume: Entry, snapshotId: number): Promise<void> {
    const { mapper, identity } = this.#parts;
    return this.#withoutClients(volume, (attachment, check) =>
      attachment.abandon(() => mapper.rollback(volume.id, identity.holder, snapshotId), check),
    );
  }

  remove(entry: Entry): Promise<void> {
    const { mapper, identity } = this.#parts;
    return this.#withoutClients(entry, (attachment, check) =>
      attachment.abandon(() => mapper.remove(entry.id, identity.holder), check),
    );
  }

  attachments(): Promise<AttachmentStatus[]> {
    return Promise.resolve(
      [...this.#served].map(([id, { attachment, counters }]) => ({
        id,
        counters: { ...counters },
        ...attachment.dirtyStatus,
      })),
    );
  }
}
