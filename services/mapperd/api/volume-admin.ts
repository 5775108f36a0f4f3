import type {
  Admin,
  Backup,
  ChangedRange,
  DataExtent,
  DeepCheck,
  EntryInfo,
  FsckReport,
  GcReport,
  HashReport,
  ImageExport,
  ImportOptions,
  Mapping,
  Progress,
  Published,
  Reservation,
  ServiceStatus,
  SpaceReport,
  Stats,
  VolumeOptions,
} from "../../common/contracts/admin.ts";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { CHUNK_BYTES } from "../../common/contracts/geometry.ts";
import type { Entry } from "../../common/contracts/mapper.ts";
import type { Policy } from "../../common/contracts/policy.ts";
import type { VolumeHost } from "../../common/contracts/volume-host.ts";
import { delay } from "../../common/platform/concurrency.ts";
import type { Catalog } from "../catalog/catalog.ts";
import { visibleByName } from "../catalog/catalog-view.ts";
import { addVolume, changePolicy, checkSize } from "../catalog/entries.ts";
import type { ContentImages } from "../content/content-images.ts";
import type { FileImages } from "../files/file-images.ts";
import type { Maintenance } from "../space/maintenance.ts";
import type { Backups } from "../transfers/backups.ts";
import type { WorkingCopies } from "../transfers/working-copies.ts";
import { Reports } from "./reports.ts";

/** The other services, as far as an operator asks about them. */
export interface Deployment {
  readonly cacheNodes: readonly string[];
  status(drainedNodes: readonly string[]): Promise<ServiceStatus[]>;
  layerStats(): Promise<Pick<Stats, "cache" | "store">>;
}

export interface AdminParts {
  readonly catalog: Catalog;
  readonly maintenance: Maintenance;
  readonly host: VolumeHost;
  readonly workingCopies: WorkingCopies;
  readonly contentImages: ContentImages;
  readonly fileImages: FileImages;
  readonly backups: Backups;
  readonly deployment: Deployment;
}

const DRAIN_POLL_MS = 200;
const STATUS_PATIENCE_MS = 500;
const NODE_NAME_LENGTH_MAX = 253;

function unlessRemoved(error: unknown): void {
  if (!hasCode(error, "not-found")) throw error;
}

/** The operator's verbs. Those that must be ordered with a volume's I/O go to its host. */
export class VolumeAdmin implements Admin {
  readonly #parts: AdminParts;
  readonly #catalog: Catalog;
  readonly #host: VolumeHost;

  constructor(parts: AdminParts) {
    this.#parts = parts;
    this.#catalog = parts.catalog;
    this.#host = parts.host;
  }

  async #reports(): Promise<Reports> {
    const statuses = await this.#host.attachments();
    return new Reports(await this.#catalog.read(), statuses);
  }

  /** A new entry is not attached anywhere, so no vlmcd need answer. */
  async #infoOfNew(made: Promise<Entry>): Promise<EntryInfo> {
    const entry = await made;
    return new Reports(await this.#catalog.read(), []).infoOf(entry);
  }

  /** The result of a change, even if another has removed it since. */
  async #infoAfter(entry: Entry): Promise<EntryInfo> {
    const reports = await this.#reports();
    return reports.infoOf(reports.view.find(entry.id) ?? entry);
  }

  async info(name: string): Promise<EntryInfo> {
    const reports = await this.#reports();
    return reports.infoOf(reports.view.get(name));
  }

  async list(): Promise<EntryInfo[]> {
    const reports = await this.#reports();
    return visibleByName(reports.view.entries()).map((entry) => reports.infoOf(entry));
  }

  async mappings(): Promise<Mapping[]> {
    const reports = await this.#reports();
    return visibleByName(reports.view.entries()).flatMap((entry) => reports.mappingsOf(entry));
  }

  create(name: string, sizeBytes: number, options?: VolumeOptions): Promise<EntryInfo> {
    return this.#infoOfNew(
      this.#catalog.update((draft) => addVolume(draft, { name }, sizeBytes, undefined, options)),
    );
  }

  clone(snapshot: string, name: string, sizeBytes?: number, options?: VolumeOptions): Promise<EntryInfo> {
    return this.#infoOfNew(
      this.#catalog.update((draft) => {
        const source = draft.view.snapshot(snapshot);
        if (sizeBytes !== undefined && sizeBytes < source.sizeBytes) {
          throw new ArchipelagoError(
            "invalid",
            `a clone of ${snapshot} needs at least its ${source.sizeBytes} bytes; leave the size out`,
          );
        }
        return addVolume(draft, { name }, sizeBytes ?? source.sizeBytes, source, options);
      }),
    );
  }

  async snapshot(volume: string, name: string): Promise<EntryInfo> {
    const view = await this.#catalog.read();
    const entry = view.volume(volume);
    // Checked again at the commit; here it spares the volume a flush.
    view.checkNameIsFree(name);
    view.checkHasRoom();
    return this.#infoOfNew(this.#host.snapshot(entry.id, { snapshot: name }));
  }

  async rollback(volume: string, snapshot: string): Promise<EntryInfo> {
    const view = await this.#catalog.read();
    const [entry, target] = [view.volume(volume), view.snapshot(snapshot)];
    if (target.origin !== entry.id && entry.origin !== target.id) {
      throw new ArchipelagoError(
        "invalid",
        `${snapshot} is neither a snapshot of ${volume} nor its origin; to use it, run "vlmc clone ${snapshot} NAME"`,
      );
    }
    await this.#host.rollback(entry.id, target.id);
    this.#parts.maintenance.noteGarbage();
    return this.#infoAfter(entry);
  }

  async resize(name: string, sizeBytes: number, shrink: boolean): Promise<EntryInfo> {
    checkSize(sizeBytes);
    const entry = await this.#catalog.update((draft) => {
      const volume = draft.view.volume(name);
      // Bytes past the end are always zero, so growing is just this.
      return sizeBytes > volume.sizeBytes ? draft.put({ ...volume, sizeBytes }) : volume;
    });
    if (sizeBytes < entry.sizeBytes) {
      if (!shrink) {
        throw new ArchipelagoError(
          "invalid",
          `${name} has ${entry.sizeBytes} bytes, and shrinking it destroys what lies past ${sizeBytes}; add --shrink to do so`,
        );
      }
      // The rest of a last chunk would have to be zeroed first, and so be lost even if the commit failed.
      if (sizeBytes % CHUNK_BYTES !== 0) {
        throw new ArchipelagoError(
          "invalid",
          `a volume shrinks only to a multiple of 64 KiB, such as ${Math.ceil(sizeBytes / CHUNK_BYTES) * 64}K`,
        );
      }
      await this.#host.shrink(entry.id, sizeBytes);
      this.#parts.maintenance.noteGarbage();
    }
    return this.#infoAfter(entry);
  }

  async rename(name: string, newName: string): Promise<EntryInfo> {
    const entry = await this.#catalog.update((draft) => {
      const renamed = { ...draft.view.get(name), name: newName };
      // Its node knows its device by the name, and would hand that out for the next volume so named.
      if (renamed.kind === "volume" && renamed.ownership.reservedBy !== undefined)
        throw new ArchipelagoError(
          "busy",
          `${name} is reserved by ${renamed.ownership.reservedBy}; unmap it there first`,
        );
      draft.view.checkNameIsFree(newName);
      return draft.put(renamed);
    });
    return this.#infoAfter(entry);
  }

  async remove(name: string): Promise<void> {
    await this.#host.remove((await this.#catalog.read()).get(name).id);
    this.#parts.maintenance.noteGarbage();
  }

  async #changeVolume(name: string, change: (id: number) => Promise<void>): Promise<EntryInfo> {
    const volume = (await this.#catalog.read()).volume(name);
    await change(volume.id);
    return this.#infoAfter(volume);
  }

  acceptLoss(name: string): Promise<EntryInfo> {
    return this.#changeVolume(name, (id) => this.#host.acceptLoss(id));
  }

  unlock(name: string): Promise<EntryInfo> {
    return this.#changeVolume(name, (id) => this.#host.unlock(id));
  }

  async reserve(name: string, node: string, replacing = ""): Promise<Reservation> {
    if (node === "" || node.length > NODE_NAME_LENGTH_MAX)
      throw new ArchipelagoError("invalid", `name the node in 1 to ${NODE_NAME_LENGTH_MAX} characters`);
    return this.#host.reserve((await this.#catalog.read()).volume(name).id, node, replacing);
  }

  async unreserve(name: string, node: string): Promise<void> {
    const entry = (await this.#catalog.read()).get(name);
    if (entry.kind === "volume" && entry.ownership.reservedBy === node)
      await this.#host.unreserve(entry.id, node);
  }

  handover(name: string, vlmcd: string): Promise<EntryInfo> {
    return this.#changeVolume(name, (id) => this.#host.handover(id, vlmcd));
  }

  async configure(name: string, set: Policy, unset: readonly (keyof Policy)[]): Promise<EntryInfo> {
    const volume = await this.#catalog.update((draft) => {
      const entry = draft.view.volume(name);
      return draft.put({ ...entry, policy: changePolicy(entry.policy, set, unset) });
    });
    // So that it holds by the time this returns.
    if (volume.ownership.lease) await this.#host.reconcile(volume.id);
    return this.#infoAfter(volume);
  }

  async drain(node: string, drained: boolean, progress?: Progress): Promise<void> {
    const { cacheNodes } = this.#parts.deployment;
    await this.#catalog.update((draft) => {
      if (!cacheNodes.includes(node) && !draft.drainedNodes.includes(node)) {
        throw new ArchipelagoError(
          "not-found",
          `there is no cache node named ${JSON.stringify(node)}; there are: ${cacheNodes.join(", ") || "none"}`,
        );
      }
      const others = draft.drainedNodes.filter((other) => other !== node);
      draft.drainedNodes = drained ? [...others, node] : others;
    });
    for (let total = 0; drained; await delay(DRAIN_POLL_MS)) {
      const reports = await this.#reports();
      if (!reports.view.drainedNodes.includes(node))
        throw new ArchipelagoError("busy", `${node} has been put back into use meanwhile`);
      const left = reports.view.entries().filter((entry) => reports.usesCacheNode(entry, node));
      progress?.("moving volumes", (total = Math.max(total, left.length)) - left.length, total);
      if (left.length === 0) return;
      // Snapshots move at their vlmcd's next check.
      for (const entry of left) {
        if (entry.kind === "volume") await this.#host.reconcile(entry.id).catch(unlessRemoved);
      }
    }
  }

  async status(): Promise<ServiceStatus[]> {
    // It must answer while the store does not, which is when it is needed.
    const view = await Promise.race([this.#catalog.read().catch(() => undefined), delay(STATUS_PATIENCE_MS)]);
    return this.#parts.deployment.status(view?.drainedNodes ?? []);
  }

  importImage(
    name: string,
    sizeBytes: number,
    extents: AsyncIterable<DataExtent>,
    options?: ImportOptions,
  ): Promise<EntryInfo> {
    const importer = options?.dedup ? this.#parts.contentImages : this.#parts.workingCopies;
    return this.#infoOfNew(importer.importImage(name, sizeBytes, extents));
  }

  exportImage(name: string, consume: (image: ImageExport) => Promise<void>): Promise<void> {
    return this.#parts.workingCopies.exportImage(name, consume);
  }

  diff(from: string, to: string): AsyncIterable<ChangedRange> {
    return this.#parts.backups.diff(from, to);
  }

  send(
    snapshot: string,
    base: string | undefined,
    consume: (backup: Backup) => Promise<void>,
  ): Promise<void> {
    return this.#parts.backups.send(snapshot, base, consume);
  }

  receive(backup: Backup): Promise<EntryInfo> {
    return this.#infoOfNew(this.#parts.backups.receive(backup));
  }

  hash(snapshot: string, progress?: Progress): Promise<HashReport> {
    return this.#parts.contentImages.hash(snapshot, progress);
  }

  createFromFile(name: string, path: string, sizeBytes?: number): Promise<EntryInfo> {
    return this.#infoOfNew(this.#parts.fileImages.createVolume(name, path, sizeBytes));
  }

  publish(snapshot: string, path: string, progress?: Progress): Promise<Published> {
    return this.#parts.fileImages.publish(snapshot, path, progress);
  }

  df(progress?: Progress): Promise<SpaceReport> {
    return this.#parts.maintenance.df(progress);
  }

  gc(progress?: Progress): Promise<GcReport> {
    return this.#parts.maintenance.gc(progress);
  }

  fsck(progress?: Progress, deep?: DeepCheck): Promise<FsckReport> {
    return this.#parts.maintenance.fsck(progress, deep);
  }

  async stats(): Promise<Stats> {
    const layers = await this.#parts.deployment.layerStats();
    const reports = await this.#reports();
    return {
      uptimeSeconds: Math.floor(process.uptime()),
      residentBytes: process.memoryUsage.rss(),
      ...layers,
      attached: visibleByName(reports.view.entries()).flatMap((entry) => reports.countersOf(entry)),
    };
  }
}
