import { createHash } from "node:crypto";
import { onTestFinished } from "vitest";
import type { FilePath } from "../../../services/common/contracts/files.ts";
import type { Store } from "../../../services/common/contracts/store.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import type { Deployment } from "../../../services/mapperd/api/volume-admin.ts";
import { Catalog } from "../../../services/mapperd/catalog/catalog.ts";
import type { HolderLink } from "../../../services/mapperd/holders/holders.ts";
import { Mapperd } from "../../../services/mapperd/mapperd.ts";
import { VolumeServer } from "../../../services/vlmcd/volume-server.ts";

export type Node = Mapperd<VolumeServer>;

/** A mapperd with a vlmcd that has no cache. It collects garbage only on request. */
export async function nodeOn(store: Store, name = "a", others: string[] = []): Promise<Node> {
  const caches = { shards: () => [], isSilent: () => false };
  const common = { name, store, caches, log: silentLogger };
  const vlmcds: HolderLink[] = [];
  const node = new Mapperd({
    ...{ ...common, catalog: await Catalog.open(store), vlmcds, otherMapperds: () => others },
    ...{ deployment: {} as Deployment, gcIntervalMs: 0 },
    makeLocalHost: (mapper) =>
      new VolumeServer({
        ...common,
        node: name,
        bootId: "",
        mapper,
        defaults: { cache: "off", mirror: false },
      }),
  });
  vlmcds.push({ name, client: node.local, outage: undefined });
  onTestFinished(() => (node.local.abort(), node.stop()));
  await node.files.changeContainer(at(""), {}, true);
  return node;
}

export const at = (name: string): FilePath => ({ account: "acme", container: "box", name });
export const md5Of = (data: Buffer) => createHash("md5").update(data).digest("hex");

export async function* streamOf<T>(...items: T[]) {
  yield* items;
}

export const upload = (node: Pick<Node, "files">, name: string, data: Buffer) =>
  node.files.write(at(name), { headers: {} }, streamOf(data));

export async function download({ files }: Pick<Node, "files">, name: string): Promise<Buffer> {
  const { md5, sizeBytes } = await files.file(at(name));
  const pieces: Buffer[] = [];
  await files.read(
    at(name),
    { md5, offset: 0, length: sizeBytes },
    async (data) => void pieces.push(Buffer.from(data)),
  );
  return Buffer.concat(pieces);
}

export async function contentsOf(
  { admin }: { admin: Pick<Node["admin"], "exportImage"> },
  name: string,
): Promise<Buffer> {
  let image!: Buffer;
  await admin.exportImage(name, async ({ sizeBytes, extents }) => {
    image = Buffer.alloc(sizeBytes);
    for await (const { offset, data } of extents) data.copy(image, offset);
  });
  return image;
}

/** Makes a snapshot that has no volume. */
export async function snapshotOf({ admin }: Pick<Node, "admin">, name: string, data: Buffer): Promise<void> {
  await admin.importImage(`${name}-volume`, data.length, streamOf({ offset: 0, data }));
  await admin.snapshot(`${name}-volume`, name);
  await admin.remove(`${name}-volume`);
}

/** Runs `meanwhile` before the first call of a store that `matches`, once. */
export function before<Name extends keyof Store>(
  store: Store,
  method: Name,
  matches: (...args: Parameters<Store[Name]>) => boolean,
  meanwhile: () => Promise<unknown>,
): { hasRun: boolean } {
  const original = store[method].bind(store) as (...args: unknown[]) => unknown;
  const state = { hasRun: false };
  store[method] = (async (...args: Parameters<Store[Name]>) => {
    if (!state.hasRun && matches(...args)) {
      state.hasRun = true;
      await meanwhile();
    }
    return original(...args);
  }) as Store[Name];
  return state;
}
