import type { Store } from "../../common/contracts/store.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { MapReader } from "../maps/map-reader.ts";
import type { WorkingCopies } from "../transfers/working-copies.ts";
import type { Digests } from "./digests.ts";
import type { HashIndex } from "./hash-index.ts";

export interface ContentParts {
  readonly store: Store;
  readonly catalog: Catalog;
  readonly maps: MapReader;
  readonly hashes: HashIndex;
  readonly digests: Digests;
  readonly workingCopies: WorkingCopies;
  readonly onGarbage: () => void;
}
