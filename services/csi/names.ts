import { createHash } from "node:crypto";

// CSI's names are any text, and volumes and snapshots each have their own. An id is a name in the catalog.

const CLONING_SUFFIX = "@cloning";

export function digestOf(text: string, length = 32): string {
  return createHash("sha256").update(text).digest("hex").slice(0, length);
}

/** The names that Kubernetes makes are kept, so that `vlmc ls` can be matched with `kubectl get pv`. */
export function volumeIdOf(name: string): string {
  return /^pvc-[\w.-]{1,80}$/.test(name) ? name : `csi-volume-${digestOf(name)}`;
}

export function snapshotIdOf(name: string): string {
  return /^snapshot-[\w.-]{1,80}$/.test(name) ? name : `csi-snapshot-${digestOf(name)}`;
}

/** The snapshot that exists while `clone` is made from a volume. */
export function cloningNameOf(clone: string): string {
  return `${clone}${CLONING_SUFFIX}`;
}

export function isCloningName(name: string): boolean {
  return name.endsWith(CLONING_SUFFIX);
}

export function readerPrefixOf(volumeId: string): string {
  return `${volumeId.slice(0, 84)}@reader-${digestOf(volumeId, 10)}`;
}

/** A node's private clone of a volume that it only reads. */
export function readerNameOf(volumeId: string, node: string): string {
  return `${readerPrefixOf(volumeId)}${digestOf(node, 12)}`;
}

/** Apart from what `vlmc map` reserves on the same host. */
export function reserverOf(node: string): string {
  return `csi:${node}`;
}

export function nodeOfReserver(reserver: string): string | undefined {
  return /^csi:(.+)$/.exec(reserver)?.[1];
}
