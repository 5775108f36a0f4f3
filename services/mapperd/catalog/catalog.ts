import { randomBytes } from "node:crypto";
import pLimit from "p-limit";
import { ArchipelagoError, hasCode } from "../../common/contracts/errors.ts";
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../common/contracts/frame.ts";
import type { Entry } from "../../common/contracts/mapper.ts";
import type { Store } from "../../common/contracts/store.ts";
import { FilePages } from "../files/file-pages.ts";
import { FileTable, type StoredFileTable } from "../files/file-table.ts";
import { CatalogDraft, CatalogView } from "./catalog-view.ts";

const RECORD = "catalog";
const ROOT_FORMAT: Format = { magic: "ARCHCTLG", version: 1, title: "catalog" };
const CHECKPOINT_FORMAT: Format = { magic: "ARCHCKPT", version: 1, title: "catalog checkpoint" };

/** With more changed entries than this, the root is folded into a new checkpoint. */
const RECENT_MAX = 48;
/** A removal takes little room, and every transfer ends in one. */
const REMOVAL_WEIGHT = 1 / 8;
const COMMITS_MAX = 128;

/** The one mutable record of a store. It stays small, so a commit costs the same at any size. */
interface Root {
  readonly storeId: string;
  /** Entry ids, generations and epochs all come from this counter, and are never reused. */
  readonly nextId: number;
  /** The blob with all entries as of some earlier version. */
  readonly checkpoint?: string | undefined;
  readonly drainedNodes: readonly string[];
  /** Random marks of the last commits, newest first, by which a writer that got no answer finds its own. */
  readonly commits: readonly string[];
  /** Entries changed since, by id; `null` for one removed. */
  readonly recent: Readonly<Record<number, Entry | null>>;
  readonly files?: StoredFileTable | undefined;
}

/** All entries at one instant, for work that outlasts further changes. */
export interface CatalogCut {
  readonly version: number;
  readonly nextId: number;
  readonly checkpoint: string | undefined;
  readonly entries: readonly Entry[];
  readonly files: FileTable;
}

/** The catalog version that a checkpoint or a page of files was written for, or `undefined` for another kind of blob. */
export function checkpointVersion(blob: string): number | undefined {
  const version = /^catalog-(\d+)-\w+$/.exec(blob)?.[1];
  return version === undefined ? undefined : Number(version);
}

/** Volumes, snapshots and files, changed by compare-and-swap. Any number of these may share a store. */
export class Catalog {
  readonly #store: Store;
  readonly #filePages: FilePages;
  readonly #inTurn = pLimit(1);
  #nextRead: Promise<CatalogView> | undefined;
  #version = 0;
  #root: Root = {
    storeId: randomBytes(16).toString("hex"),
    nextId: 1,
    drainedNodes: [],
    commits: [],
    recent: {},
  };
  #view = new CatalogView([]);

  static async open(store: Store): Promise<Catalog> {
    const catalog = new Catalog(store);
    // Listed first: whoever made a generation had made the catalog.
    const hasData = (await store.listGenerations()).length > 0;
    await catalog.read();
    if (catalog.#version > 0) return catalog;
    if (hasData) {
      throw new ArchipelagoError(
        "corrupt",
        "the store holds data but its catalog is missing; restore it from a backup",
      );
    }
    await catalog.update(() => undefined);
    return catalog;
  }

  private constructor(store: Store) {
    this.#store = store;
    this.#filePages = new FilePages(store);
  }

  get #files(): FileTable {
    return new FileTable(this.#filePages, this.#root.files);
  }

  get storeId(): string {
    return this.#root.storeId;
  }

  /** The catalog as it is now. The view is good until the next `await`. */
  read(): Promise<CatalogView> {
    // All who ask before the next refresh begins can share it.
    return (this.#nextRead ??= this.#inTurn(async () => {
      this.#nextRead = undefined;
      await this.#refresh();
      return this.#view;
    }));
  }

  cut(): Promise<CatalogCut> {
    return this.#inTurn(async () => {
      await this.#refresh();
      const { nextId, checkpoint } = this.#root;
      return {
        version: this.#version,
        nextId,
        checkpoint,
        entries: this.#view.entries(),
        files: this.#files,
      };
    });
  }

  /** Runs `look` on the files as they are now, and again if gc takes their pages from under it. */
  async readFiles<T>(look: (files: FileTable) => Promise<T>): Promise<T> {
    await this.read();
    for (;;) {
      const version = this.#version;
      try {
        return await look(this.#files);
      } catch (error) {
        if (!hasCode(error, "corrupt")) throw error;
        await this.read();
        if (this.#version === version) throw error;
      }
    }
  }

  /** Commits all that `change` does, or nothing. It runs again if another commit came first. */
  update<T>(change: (draft: CatalogDraft) => T | Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      for (;;) {
        await this.#refresh();
        const version = this.#version;
        const draft = new CatalogDraft(this.#view, this.#root.nextId, this.#files);
        const [result, root] = await this.#prepare(draft, change).catch(async (error: unknown) => {
          // Another mapperd's gc may have taken a page of files that a newer commit has replaced.
          if (hasCode(error, "corrupt")) await this.#refresh();
          if (this.#version === version) throw error;
          return [];
        });
        if (this.#version === version && (!root || (await this.#commit(root, draft)))) return result as T;
      }
    });
  }

  async #refresh(): Promise<void> {
    for (let failedVersion = 0; ;) {
      const { version, data } = await this.#store.readRecord(RECORD, this.#version);
      if (version < this.#version) {
        throw new ArchipelagoError(
          "corrupt",
          "the catalog went back in time; was the store replaced? Restart the server",
        );
      }
      if (!data) return;
      const root = decodeJsonFrame<Root>(ROOT_FORMAT, data, `version ${version} of the record "${RECORD}"`);
      try {
        // Under one checkpoint the recent changes only grow.
        const sameCheckpoint = this.#version > 0 && root.checkpoint === this.#root.checkpoint;
        if (!sameCheckpoint) this.#view = new CatalogView(await this.#readCheckpoint(root.checkpoint));
      } catch (error) {
        // A newer commit may have removed the checkpoint.
        if (!hasCode(error, "corrupt") || version === failedVersion) throw error;
        failedVersion = version;
        continue;
      }
      this.#adopt(version, root, root.recent);
      return;
    }
  }

  async #readCheckpoint(blob: string | undefined): Promise<Entry[]> {
    if (blob === undefined) return [];
    return decodeJsonFrame<Entry[]>(
      CHECKPOINT_FORMAT,
      await this.#store.readBlob(blob, 0),
      `the blob ${blob}`,
    );
  }

  #adopt(version: number, root: Root, changes: Root["recent"]): void {
    this.#view.apply(changes);
    this.#view.drainedNodes = root.drainedNodes;
    this.#version = version;
    this.#root = root;
  }

  /** Gives the next root, unless nothing changes. */
  async #prepare<T>(
    draft: CatalogDraft,
    change: (draft: CatalogDraft) => T | Promise<T>,
  ): Promise<[result?: T, root?: Root]> {
    const result = await change(draft);
    if (this.#version > 0 && draft.isEmpty) return [result];
    const previous = this.#root;
    const root: Root = {
      ...previous,
      nextId: draft.nextId,
      drainedNodes: draft.drainedNodes,
      commits: [randomBytes(6).toString("base64url"), ...previous.commits].slice(0, COMMITS_MAX),
      recent: { ...previous.recent, ...draft.changes },
      files: await draft.files.changed(draft.fileChanges, () => this.#newBlobName()),
    };
    const weight = Object.values(root.recent).reduce((sum, entry) => sum + (entry ? 1 : REMOVAL_WEIGHT), 0);
    return [result, weight > RECENT_MAX ? await this.#fold(root) : root];
  }

  #newBlobName(): string {
    return `catalog-${this.#version + 1}-${randomBytes(8).toString("hex")}`;
  }

  async #commit(root: Root, draft: CatalogDraft): Promise<boolean> {
    const previous = this.#root;
    const data = encodeJsonFrame(ROOT_FORMAT, root);
    if (!(await this.#store.swapRecord(RECORD, this.#version, data)))
      return this.#landedAnyway(root.commits[0]!);
    // As everyone else will read it, without the keys that JSON leaves out.
    this.#adopt(this.#version + 1, root, JSON.parse(JSON.stringify(draft.changes)) as Root["recent"]);
    if (previous.checkpoint !== undefined && previous.checkpoint !== root.checkpoint) {
      // The commit stands; garbage collection takes the blob if this fails.
      await this.#store.removeBlob(previous.checkpoint).catch(() => 0);
    }
    return true;
  }

  /** A swap that was repeated over the network loses to its own first try. */
  async #landedAnyway(mark: string): Promise<boolean> {
    const version = this.#version + 1;
    await this.#refresh();
    const winner = this.#root.commits[this.#version - version];
    if (winner !== undefined) return winner === mark;
    throw new ArchipelagoError(
      "unavailable",
      "the catalog has changed too often to tell whether this change was made",
    );
  }

  async #fold(root: Root): Promise<Root> {
    const unchanged = this.#view.entries().filter((entry) => !(entry.id in root.recent));
    const entries = [...unchanged, ...Object.values(root.recent).filter((entry) => entry !== null)];
    const checkpoint = this.#newBlobName();
    try {
      await this.#store.writeBlob(checkpoint, encodeJsonFrame(CHECKPOINT_FORMAT, entries));
    } catch (error) {
      // A full store must still take deletions, so the root grows until there is room.
      if (hasCode(error, "no-space")) return root;
      throw error;
    }
    return { ...root, checkpoint, recent: {} };
  }
}
