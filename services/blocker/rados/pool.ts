import type { Change, Extent } from "../../common/contracts/object-store.ts";

export interface Guard {
  readonly attribute: string;
  /** How the stored value must compare, byte by byte. A missing attribute counts as empty. */
  readonly is: "equal to" | "at most";
  readonly value: Uint8Array;
}

/** One atomic operation on one object. Its steps are taken in this order. */
export interface Mutation {
  /** A guard holds only on an object that is present. */
  readonly onlyIf?: Guard | "present" | "absent" | undefined;
  readonly contents?: Uint8Array;
  readonly sizeBytes?: number | undefined;
  readonly changes?: readonly Change[];
  readonly attributes?: Readonly<Record<string, Uint8Array>> | undefined;
  readonly removeKeys?: readonly string[];
  readonly addKeys?: readonly string[];
  readonly remove?: true;
  /** Fails on a full pool if it makes the object longer. Other mutations go ahead there. */
  readonly needsRoom?: boolean;
}

export interface Query {
  /** What lies past the object's end is left as it was. */
  readonly extents?: readonly Extent[];
  readonly keys?: { readonly prefix: string; readonly after: string };
}

/** An object at one instant. */
export interface Found {
  readonly sizeBytes: number;
  readonly attributes: ReadonlyMap<string, Buffer>;
  readonly keys: readonly string[];
  readonly hasMoreKeys: boolean;
}

/** The objects of one namespace. A call that has settled changes nothing later, even if it failed. */
export interface Pool {
  /** For messages. */
  readonly name: string;
  /** `undefined` if there is no such object. */
  read(object: string, query?: Query): Promise<Found | undefined>;
  /** True means durable. False means that `onlyIf` did not hold, or that there was nothing to remove. */
  write(object: string, mutation: Mutation): Promise<boolean>;
}

/** An object's keys that start with `prefix`, without it. */
export async function listKeys(pool: Pool, object: string, prefix = ""): Promise<string[]> {
  const keys: string[] = [];
  for (;;) {
    const found = await pool.read(object, { keys: { prefix, after: keys.at(-1) ?? "" } });
    keys.push(...(found?.keys ?? []));
    if (!found?.hasMoreKeys) return keys.map((key) => key.slice(prefix.length));
  }
}
