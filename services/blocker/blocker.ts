import type { StoreStats } from "../common/contracts/admin.ts";
import type { Store } from "../common/contracts/store.ts";

export interface DirectoryLocation {
  readonly kind: "file" | "ocfs2";
  /** Absolute. */
  readonly directory: string;
}

export interface PoolLocation {
  readonly kind: "rados";
  readonly pool: string;
  /** Empty for the pool's default one. */
  readonly namespace: string;
}

export type StoreLocation = DirectoryLocation | PoolLocation;

/** As it is typed after `--store`. */
export function formatLocation(location: StoreLocation): string {
  if (location.kind !== "rados") return `${location.kind}:${location.directory}`;
  return `rados:${location.pool}${location.namespace && `/${location.namespace}`}`;
}

/** A store that this process has open. */
export interface Blocker extends Store {
  stats(): StoreStats;
  /** The same at every start, and different for a copy of the store, which must not share its cache. */
  identity(): Promise<string>;
  /** `serve` holds a store alone, and the blockers of a cluster together, until `close`. Fails with `busy`. */
  hold(kind: "shared" | "exclusive"): Promise<void>;
  close(): Promise<void>;
}

/** One result of checking a store. A blocker refuses to start on one that is `unsafe`, and logs the others. */
export interface Finding {
  /** A `warning` is a risk that an operator may have chosen, such as a store in RAM. */
  readonly level: "ok" | "slow" | "warning" | "unsafe";
  /** Unless all is well, it has the cause and the remedy. */
  readonly message: string;
}
