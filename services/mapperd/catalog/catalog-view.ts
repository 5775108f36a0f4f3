import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Entry, SnapshotEntry, VolumeEntry } from "../../common/contracts/mapper.ts";
import type { FileTable } from "../files/file-table.ts";
import type { Row } from "../files/rows.ts";

/** A checkpoint rewrites all entries, which bounds them. */
export const ENTRY_COUNT_MAX = 20_000;

const WORKING_COPIES_MAX = 4096;

const NAME_PATTERN = /^[A-Za-z0-9][\w.@:+-]{0,127}$/;

function quote(name: string): string {
  return JSON.stringify(name.length > 140 ? `${name.slice(0, 140)}...` : name);
}

/** The entries that users see, sorted by name. */
export function visibleByName(entries: readonly Entry[]): Entry[] {
  return entries.filter((entry) => entry.name !== "").sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** The entries of one catalog version, by id and by name. */
export class CatalogView {
  drainedNodes: readonly string[] = [];
  readonly #byId = new Map<number, Entry>();
  readonly #byName = new Map<string, Entry>();

  constructor(entries: readonly Entry[]) {
    for (const entry of entries) this.#add(entry);
  }

  #add(entry: Entry): void {
    this.#byId.set(entry.id, entry);
    if (entry.name !== "") this.#byName.set(entry.name, entry);
  }

  apply(changes: Readonly<Record<number, Entry | null>>): void {
    // All old names go first, since a name may have passed from one entry to another.
    for (const id of Object.keys(changes).map(Number)) {
      this.#byName.delete(this.#byId.get(id)?.name ?? "");
      this.#byId.delete(id);
    }
    for (const entry of Object.values(changes)) if (entry) this.#add(entry);
  }

  entries(): Entry[] {
    return [...this.#byId.values()];
  }

  find(key: string | number): Entry | undefined {
    return typeof key === "number" ? this.#byId.get(key) : this.#byName.get(key);
  }

  get(key: string | number): Entry {
    const entry = this.find(key);
    if (entry) return entry;
    throw new ArchipelagoError(
      "not-found",
      typeof key === "number"
        ? "the volume or snapshot has just been removed"
        : `there is no volume or snapshot named ${quote(key)}; "vlmc ls" lists them`,
    );
  }

  volume(key: string | number): VolumeEntry {
    const entry = this.get(key);
    if (entry.kind === "volume") return entry;
    throw new ArchipelagoError(
      "invalid",
      `${entry.name} is a snapshot, which never changes; make a volume from it with "vlmc clone ${entry.name} NAME"`,
    );
  }

  snapshot(key: string | number): SnapshotEntry {
    const entry = this.get(key);
    if (entry.kind === "snapshot") return entry;
    throw new ArchipelagoError(
      "invalid",
      `${entry.name} is a volume, not a snapshot; take one with "vlmc snapshot ${entry.name} SNAP"`,
    );
  }

  checkNameIsFree(name: string): void {
    if (!NAME_PATTERN.test(name)) {
      throw new ArchipelagoError(
        "invalid",
        `${quote(name)} is not a valid name; use 1 to 128 letters, digits and . _ - @ : +, starting with a letter or digit`,
      );
    }
    const taken = this.find(name);
    if (taken)
      throw new ArchipelagoError(
        "exists",
        `a ${taken.kind} named ${name} already exists; choose another name`,
      );
  }

  checkHasRoomForCopy(): void {
    if (this.#byId.size - this.#byName.size < WORKING_COPIES_MAX) return;
    throw new ArchipelagoError(
      "busy",
      `a store runs at most ${WORKING_COPIES_MAX} transfers at once; try again`,
    );
  }

  checkHasRoom(): void {
    if (this.#byName.size < ENTRY_COUNT_MAX) return;
    throw new ArchipelagoError(
      "no-space",
      `a store holds at most ${ENTRY_COUNT_MAX} volumes and snapshots; remove some`,
    );
  }
}

export type Label = { readonly name: string } | { readonly keeper: string };

/** The changes of one commit. `view` and `files` do not show them. */
export class CatalogDraft {
  readonly view: CatalogView;
  readonly changes: Record<number, Entry | null> = {};
  readonly files: FileTable;
  readonly fileChanges = new Map<string, Row | null>();
  nextId: number;
  drainedNodes: readonly string[];

  constructor(view: CatalogView, nextId: number, files: FileTable) {
    this.view = view;
    this.files = files;
    this.nextId = nextId;
    this.drainedNodes = view.drainedNodes;
  }

  get isEmpty(): boolean {
    return (
      Object.keys(this.changes).length + this.fileChanges.size === 0 &&
      this.drainedNodes === this.view.drainedNodes
    );
  }

  takeId(): number {
    return this.nextId++;
  }

  /** The fields that every new entry starts with. It has a name, or is the working copy of a mapperd. */
  newEntry(label: Label): Pick<Entry, "id" | "name" | "keeper" | "createdAt"> {
    if ("name" in label) {
      this.view.checkNameIsFree(label.name);
      this.view.checkHasRoom();
    } else {
      this.view.checkHasRoomForCopy();
    }
    return { id: this.takeId(), name: "", keeper: undefined, ...label, createdAt: new Date().toISOString() };
  }

  put<E extends Entry>(entry: E): E {
    this.changes[entry.id] = entry;
    return entry;
  }

  remove(id: number): void {
    this.changes[id] = null;
  }
}
