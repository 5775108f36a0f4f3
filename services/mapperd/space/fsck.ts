import type { FsckReport, Progress } from "../../common/contracts/admin.ts";
import { contentSource } from "../../common/contracts/chunk-sources.ts";
import { toArchipelagoError } from "../../common/contracts/errors.ts";
import type { ObjectId } from "../../common/contracts/object-store.ts";
import { type ObjectStatus, ownedMask, type Store } from "../../common/contracts/store.ts";
import type { CatalogCut } from "../catalog/catalog.ts";
import { HashIndex } from "../content/hash-index.ts";
import type { Pace } from "../content/scrub.ts";
import { Census, type CensusVisitor, type Claimant, claimantsOf } from "./census.ts";

/** These keep the report within one message. */
const PROBLEMS_MAX = 100;
const NAMES_MAX = 100;

/**
 * Checks every map page and object header, that each chunk in use is there, and what scrubs have found of
 * content. It changes nothing.
 */
export async function checkStore(
  store: Store,
  cut: CatalogCut,
  progress?: Progress,
  pace?: Pace,
): Promise<Omit<FsckReport, "verifiedBytes">> {
  const { entries } = cut;
  const problems = new Map<string, Set<string>>();
  const alsoAffected = new Set<string>();
  let checkedObjects = 0;
  const report = (message: string, affected: readonly Claimant[]): void => {
    if (!problems.has(message) && problems.size < PROBLEMS_MAX) problems.set(message, new Set());
    for (const { name } of affected) if (name !== "") (problems.get(message) ?? alsoAffected).add(name);
  };
  /** `null` if it is damaged. */
  const statObject = async (
    object: ObjectId,
    live: boolean,
    readers: readonly Claimant[],
  ): Promise<ObjectStatus | undefined | null> => {
    progress?.("checking", ++checkedObjects, 0);
    try {
      return await store.statObject(object, live);
    } catch (error) {
      report(toArchipelagoError(error).message, readers);
      return null;
    }
  };

  const isDamaged = new Map<number, boolean>();
  for await (const { source, damaged } of new HashIndex(store).all(({ message }) => report(message, [])))
    isDamaged.set(source, damaged);

  const visitor: CensusVisitor = {
    page: ({ length }) => pace?.(length),
    async object(object, claims, isContent) {
      const readers = claims.flatMap((claim) => claim.entries);
      const found = await statObject(object, false, readers);
      if (found === null) return;
      const title = `object ${object.generation}/${object.index}`;
      const damaged = isContent && found !== undefined && isDamaged.get(contentSource(object));
      if (damaged !== false)
        report(`${title} ${damaged ? "does not match its SHA-256" : "has no SHA-256 on record"}`, readers);
      const owned = ownedMask(found);
      const message = `${title} ${found ? "lacks chunks that are in use" : "is missing"}`;
      for (const claim of claims) if ((claim.chunks & ~owned) !== 0n) report(message, claim.entries);
    },
    damage: (error, affected) => report(error.message, affected),
  };
  const census = new Census(store, visitor, { exact: true });
  const claimants = await claimantsOf(cut);
  await census.run(claimants);
  for (const { volume, object } of census.liveObjects()) await statObject(object, true, [volume]);
  for (const entry of entries)
    if (entry.kind === "volume" && entry.ownership.lost !== undefined) report(entry.ownership.lost, [entry]);

  if (alsoAffected.size > 0) problems.set(`there are more problems than these ${PROBLEMS_MAX}`, alsoAffected);
  return {
    checkedEntries: claimants.filter((entry) => entry.name !== "").length,
    checkedObjects,
    problems: [...problems].map(([message, names]) => ({
      message:
        names.size > NAMES_MAX ? `${message}; it affects ${names.size - NAMES_MAX} more than these` : message,
      names: [...names].sort().slice(0, NAMES_MAX),
    })),
  };
}
