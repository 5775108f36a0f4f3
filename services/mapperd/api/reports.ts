import type { AttachmentStats, EntryInfo, Mapping } from "../../common/contracts/admin.ts";
import type { Entry, VolumeEntry } from "../../common/contracts/mapper.ts";
import type { AttachmentStatus } from "../../common/contracts/volume-host.ts";
import type { CatalogView } from "../catalog/catalog-view.ts";

/** The catalog, joined with what the vlmcds say. Good until the next `await`. */
export class Reports {
  readonly view: CatalogView;
  readonly #statuses = new Map<number, AttachmentStatus[]>();

  constructor(view: CatalogView, statuses: readonly AttachmentStatus[]) {
    this.view = view;
    for (const status of statuses) this.#statuses.set(status.id, [...this.#statusesOf(status), status]);
  }

  #statusesOf({ id }: { id: number }): AttachmentStatus[] {
    return this.#statuses.get(id) ?? [];
  }

  infoOf(entry: Entry): EntryInfo {
    const { ownership, policy }: Partial<VolumeEntry> = entry.kind === "volume" ? entry : {};
    const statuses = this.#statusesOf(entry).filter(({ role }) => role !== "superseded");
    const failure = statuses.find(({ problem }) => problem !== "")?.problem;
    return {
      name: entry.name,
      kind: entry.kind,
      sizeBytes: entry.sizeBytes,
      createdAt: entry.createdAt,
      origin: this.view.find(entry.origin ?? 0)?.name ?? "",
      clients: statuses.reduce((sum, { clients }) => sum + clients, 0),
      dirtyBytes: Math.max(0, ...statuses.map(({ dirtyBytes }) => dirtyBytes)),
      state: ownership?.lost ? "lost" : failure ? "failing" : "ok",
      problem: ownership?.lost ?? failure ?? "",
      holder: ownership?.lease?.holder ?? "",
      policy: policy ?? {},
      reservedBy: ownership?.reservedBy ?? "",
      note: entry.note ?? "",
    };
  }

  countersOf(entry: Entry): AttachmentStats[] {
    return this.#statusesOf(entry).map(({ clients, reads, readBytes, writes, writtenBytes, flushes }) => ({
      name: entry.name,
      ...{ clients, reads, readBytes, writes, writtenBytes, flushes },
    }));
  }

  /** Whether losing the node now would disturb the entry's I/O, or might lose its data. */
  usesCacheNode(entry: Entry, node: string): boolean {
    if (
      this.#statusesOf(entry).some(({ cacheNode, mirrorNode }) => cacheNode === node || mirrorNode === node)
    )
      return true;
    if (entry.kind === "snapshot") return false;
    const { primary, mirror, unflushed } = entry.ownership;
    return unflushed !== undefined && (primary?.node === node || mirror?.node === node);
  }

  mappingsOf(entry: Entry): Mapping[] {
    const { lease, handover, primary, mirror, unflushed } =
      entry.kind === "volume" ? entry.ownership : ({} as VolumeEntry["ownership"]);
    const about = { name: entry.name, kind: entry.kind, handoverTo: handover?.to ?? "" };
    const mappings = this.#statusesOf(entry)
      .filter(({ clients, vlmcd }) => clients > 0 || vlmcd === lease?.holder)
      .map(
        ({
          vlmcd,
          role,
          clients,
          cacheMode,
          cacheNode,
          mirrorNode,
          mirror: mirrorState,
          dirtyBytes,
        }): Mapping => {
          // Only the catalog knows for sure who has the lease.
          const isLeased = role === "owner" || role === "standby";
          const actual = isLeased ? (vlmcd === lease?.holder ? "owner" : "standby") : role;
          return {
            ...about,
            vlmcd,
            role: actual,
            clients,
            cacheMode,
            cacheNode,
            mirrorNode,
            mirror: mirrorState,
            dirtyBytes,
          };
        },
      );
    if (!lease || mappings.some(({ vlmcd }) => vlmcd === lease.holder)) return mappings;
    const cacheMode = primary ? (unflushed ? "writeback" : "writethrough") : "off";
    const placed = {
      cacheNode: primary?.node ?? "",
      mirrorNode: mirror?.node ?? "",
      mirror: mirror ? "ok" : "off",
    } as const;
    return [
      ...mappings,
      { ...about, ...placed, vlmcd: lease.holder, role: "silent", clients: 0, cacheMode, dirtyBytes: 0 },
    ];
  }
}
