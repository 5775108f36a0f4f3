import type { FsckReport, Progress } from "../common/admin.ts";
import { toArchipelagoError } from "../common/errors.ts";
import type { Entry } from "../common/mapper.ts";
import { ChunkState, type ObjectId } from "../common/object-store.ts";
import type { ObjectSurvey, Store } from "../common/store.ts";
import { Census, type CensusVisitor } from "./census.ts";

/** These keep the report within one message. */
const PROBLEMS_MAX = 100;
const NAMES_MAX = 100;

function ownedMask({ states }: ObjectSurvey): bigint {
  return states.reduce(
    (mask, state, chunk) => (state === ChunkState.Owned ? mask | (1n << BigInt(chunk)) : mask),
    0n,
  );
}

/** Checks every map page and object header, and that each chunk in use is there. It changes nothing. */
export async function checkStore(
  store: Store,
  entries: readonly Entry[],
  progress?: Progress,
): Promise<FsckReport> {
  const problems = new Map<string, Set<string>>();
  const alsoAffected = new Set<string>();
  let checkedObjects = 0;
  const report = (message: string, affected: readonly Entry[]): void => {
    if (!problems.has(message) && problems.size < PROBLEMS_MAX) problems.set(message, new Set());
    for (const { name } of affected) if (name !== "") (problems.get(message) ?? alsoAffected).add(name);
  };
  /** `null` if it is damaged. */
  const survey = async (
    object: ObjectId,
    live: boolean,
    readers: readonly Entry[],
  ): Promise<ObjectSurvey | undefined | null> => {
    progress?.("checking", ++checkedObjects, 0);
    try {
      return await store.survey(object, live);
    } catch (error) {
      report(toArchipelagoError(error).message, readers);
      return null;
    }
  };

  const visitor: CensusVisitor = {
    async object(object, claims) {
      const found = await survey(
        object,
        false,
        claims.flatMap((claim) => claim.entries),
      );
      if (found === null) return;
      const owned = found ? ownedMask(found) : 0n;
      const message = `object ${object.generation}/${object.index} ${found ? "lacks chunks that are in use" : "is missing"}`;
      for (const claim of claims) if ((claim.chunks & ~owned) !== 0n) report(message, claim.entries);
    },
    damage: (error, affected) => report(error.message, affected),
  };
  const census = new Census(store, visitor, { exact: true });
  await census.run(entries);
  for (const { volume, object } of census.liveObjects()) await survey(object, true, [volume]);
  for (const entry of entries)
    if (entry.kind === "volume" && entry.ownership.lost !== undefined) report(entry.ownership.lost, [entry]);

  if (alsoAffected.size > 0) problems.set(`there are more problems than these ${PROBLEMS_MAX}`, alsoAffected);
  return {
    checkedEntries: entries.filter((entry) => entry.name !== "").length,
    checkedObjects,
    problems: [...problems].map(([message, names]) => ({
      message,
      names: [...names].sort().slice(0, NAMES_MAX),
    })),
  };
}
