// No operation covers two objects, so a write cannot check its generation's owner. Instead an owner lists
// an object as open before it writes it, which only the present owner can, and a fence stamps every open
// object, present or not, against former owners. Once a fence has returned, none of their writes can land.
import { decodeJsonFrame, encodeJsonFrame, type Format } from "../../common/contracts/frame.ts";
import { notOwner, type ObjectId, type Owner } from "../../common/contracts/object-store.ts";
import { forEachConcurrently } from "../../common/platform/concurrency.ts";
import { generationName, GENERATIONS, HEADER, objectName, STAMP, stampOf } from "./layout.ts";
import { type Guard, listKeys, type Pool } from "./pool.ts";

const GENERATION_FORMAT: Format = { magic: "ARCHGENR", version: 1, title: "generation" };

/** Prefixes of a generation's keys, each followed by an object's index. */
const WRITTEN = "written.";
const OPEN = "open.";

const STAMP_WIDTH = 64;
const REMOVED = { epoch: Number.MAX_SAFE_INTEGER, attempt: 0, fenceCount: 0 };

/** One blocker's turn at a generation. */
export interface Claim extends Owner {
  readonly attempt: number;
  /** Tells two blockers apart that were given the same attempt. */
  readonly fenceCount: number;
}

export function stampOfClaim({ epoch, attempt, fenceCount }: Claim): Buffer {
  return stampOf(epoch, attempt, fenceCount);
}

export function isSameClaim(one: Claim | undefined, other: Claim): boolean {
  return one !== undefined && stampOfClaim(one).equals(stampOfClaim(other));
}

function heldBy(claim: Claim): Guard {
  return { attribute: STAMP, is: "equal to", value: stampOfClaim(claim) };
}

function attributesOf(claim: Claim): Record<string, Buffer> {
  return { [STAMP]: stampOfClaim(claim), [HEADER]: encodeJsonFrame(GENERATION_FORMAT, claim) };
}

export async function readClaim(pool: Pool, generation: number): Promise<Claim | undefined> {
  const name = generationName(generation);
  const found = await pool.read(name);
  if (!found) return undefined;
  const header = found.attributes.get(HEADER) ?? Buffer.alloc(0);
  return decodeJsonFrame<Claim>(GENERATION_FORMAT, header, `${name} of ${pool.name}`);
}

/** False if `former` is no longer the claim. */
export async function swapClaim(pool: Pool, former: Claim | undefined, claim: Claim): Promise<boolean> {
  if (!former) await pool.write(GENERATIONS, { addKeys: [`${claim.generation}`] });
  return pool.write(generationName(claim.generation), {
    onlyIf: former ? heldBy(former) : "absent",
    attributes: attributesOf(claim),
  });
}

export async function changeOpenObjects(
  pool: Pool,
  claim: Claim,
  opened: readonly number[],
  closed: readonly number[],
): Promise<void> {
  const isOwner = await pool.write(generationName(claim.generation), {
    onlyIf: heldBy(claim),
    removeKeys: closed.map((index) => OPEN + index),
    addKeys: opened.flatMap((index) => [OPEN + index, WRITTEN + index]),
  });
  if (!isOwner) throw notOwner(claim);
}

export async function listOpenObjects(pool: Pool, generation: number): Promise<number[]> {
  return (await listKeys(pool, generationName(generation), OPEN)).map(Number);
}

/** Shuts former owners out of these objects. */
export function stampObjects(pool: Pool, claim: Claim, indexes: readonly number[]): Promise<void> {
  const stamp = stampOfClaim(claim);
  const attributes = { [STAMP]: stamp };
  const onlyIf: Guard = { attribute: STAMP, is: "at most", value: stamp };
  return forEachConcurrently(indexes, STAMP_WIDTH, async (index) => {
    const name = objectName({ generation: claim.generation, index });
    if (await pool.write(name, { onlyIf, attributes })) return;
    if (await pool.write(name, { onlyIf: "absent", attributes })) return;
    // A straggler has made it between the two, or else a newer owner has been here.
    if (!(await pool.write(name, { onlyIf, attributes }))) throw notOwner(claim);
  });
}

export async function listObjects(pool: Pool, generation: number): Promise<number[]> {
  return (await listKeys(pool, generationName(generation), WRITTEN)).map(Number);
}

/** Whether gc is done with the object, and would never find it again. */
export async function isForgotten(pool: Pool, { generation, index }: ObjectId): Promise<boolean> {
  const claim = await readClaim(pool, generation);
  if (!claim || claim.epoch === REMOVED.epoch) return true;
  // Keys are sorted, so the index itself would come before those that start with its digits.
  const found = await pool.read(generationName(generation), { keys: { prefix: WRITTEN + index, after: "" } });
  return found?.keys[0] !== WRITTEN + index;
}

export async function forgetObject(pool: Pool, { generation, index }: ObjectId): Promise<void> {
  await pool.write(generationName(generation), { onlyIf: "present", removeKeys: [WRITTEN + index] });
}

/** From here on nobody claims the generation, or opens an object in it. */
export async function markRemoved(pool: Pool, generation: number): Promise<void> {
  const attributes = attributesOf({ generation, ...REMOVED });
  await pool.write(generationName(generation), { onlyIf: "present", attributes });
}

export async function forgetGeneration(pool: Pool, generation: number): Promise<void> {
  await pool.write(generationName(generation), { remove: true });
  await pool.write(GENERATIONS, { removeKeys: [`${generation}`] });
}

export async function listGenerations(pool: Pool): Promise<number[]> {
  return (await listKeys(pool, GENERATIONS)).map(Number);
}
