import type { Files } from "../common/contracts/files.ts";
import type { Mapper } from "../common/contracts/mapper.ts";
import type { CacheDirectory } from "../common/contracts/object-cache.ts";
import type { Store } from "../common/contracts/store.ts";
import { repeat } from "../common/platform/concurrency.ts";
import type { Logger } from "../common/platform/log.ts";
import { StoreMapper } from "./api/store-mapper.ts";
import { type Deployment, VolumeAdmin } from "./api/volume-admin.ts";
import type { Catalog } from "./catalog/catalog.ts";
import { ContentImages } from "./content/content-images.ts";
import { ContentStore } from "./content/content-store.ts";
import { Digests } from "./content/digests.ts";
import { HashIndex } from "./content/hash-index.ts";
import { FileImages } from "./files/file-images.ts";
import { StoreFiles } from "./files/store-files.ts";
import { ForgottenHandovers } from "./holders/handovers.ts";
import { type HolderLink, Holders } from "./holders/holders.ts";
import { reconcileAbandoned, sweepCaches } from "./holders/janitor.ts";
import { Maintenance } from "./space/maintenance.ts";
import { Backups } from "./transfers/backups.ts";
import { type LocalHost, WorkingCopies } from "./transfers/working-copies.ts";

export interface MapperdParts<Local extends LocalHost> {
  readonly name: string;
  readonly otherMapperds: () => readonly string[];
  readonly store: Store;
  readonly catalog: Catalog;
  readonly vlmcds: readonly HolderLink[];
  readonly caches: CacheDirectory;
  /** Makes the vlmcd that this process imports and exports through. */
  readonly makeLocalHost: (mapper: Mapper) => Local;
  readonly deployment: Deployment;
  readonly gcIntervalMs: number;
  readonly log: Logger;
}

const TIDY_MS = 5000;

/** One mapperd: what vlmcds and operators call, and the tidying that nobody asks for. */
export class Mapperd<Local extends LocalHost> {
  readonly mapper: StoreMapper;
  readonly admin: VolumeAdmin;
  readonly files: Files;
  readonly local: Local;
  readonly #digests = new Digests();
  readonly #parts: MapperdParts<Local>;
  readonly #holders: Holders;
  readonly #handovers: ForgottenHandovers;
  readonly #maintenance: Maintenance;
  readonly #workingCopies: WorkingCopies;
  readonly #stopTidying: () => void;

  constructor(parts: MapperdParts<Local>) {
    const { name, otherMapperds, store, catalog, deployment, log } = parts;
    this.#parts = parts;
    const host = (this.#holders = new Holders(parts.vlmcds, catalog));
    this.#handovers = new ForgottenHandovers(parts.vlmcds, catalog);
    const maintenance = (this.#maintenance = new Maintenance(
      store,
      catalog,
      this.#digests,
      parts.gcIntervalMs,
      log,
    ));
    this.mapper = new StoreMapper(store, catalog, (...request) => host.askToYield(...request));
    this.local = parts.makeLocalHost(this.mapper);
    const onGarbage = (): void => maintenance.noteGarbage();
    const hashes = new HashIndex(store);
    const workingCopies = (this.#workingCopies = new WorkingCopies({
      creator: name,
      otherCreators: otherMapperds,
      catalog,
      host,
      local: this.local,
      hashes,
      onGarbage,
    }));
    const { maps } = this.mapper;
    const content = new ContentStore({
      store,
      catalog,
      maps,
      hashes,
      digests: this.#digests,
      workingCopies,
      onGarbage,
    });
    this.files = new StoreFiles(content);
    this.admin = new VolumeAdmin({
      catalog,
      maintenance,
      host,
      workingCopies,
      contentImages: new ContentImages(content),
      fileImages: new FileImages(content, this.files),
      backups: new Backups(content),
      deployment,
    });
    this.#stopTidying = repeat(
      TIDY_MS,
      () => this.tidy(),
      () => undefined,
    );
  }

  /** Clears away what crashes have left. What fails is tried again next time. */
  async tidy(): Promise<void> {
    const { caches, catalog, log } = this.#parts;
    const chores = [
      this.#workingCopies.removeLeftovers(),
      sweepCaches(caches, catalog),
      this.#handovers.end(),
      reconcileAbandoned(this.#holders, catalog, log),
    ];
    await Promise.all(
      chores.map((chore) => chore.catch((error: unknown) => log.debug({ err: error }, "cannot tidy up yet"))),
    );
  }

  stop(): Promise<void> {
    this.#stopTidying();
    this.#digests.releaseWhenIdle();
    return this.#maintenance.stop();
  }
}
