import type { DeviceDirectory } from "../../common/contracts/block-device.ts";
import {
  ALLOCATION_CONTEXT,
  AllocationFlag,
  CHANGED_FLAG,
  CHANGES_CONTEXT_PREFIX,
  CommandFlag,
  OptionReply,
} from "../../common/contracts/nbd.ts";
import { CONTEXTS_MAX, EXTENTS_MAX } from "./limits.ts";
import { OptionRefusal } from "./option-fields.ts";
import type { MetaContext, Request, Session } from "./request.ts";

/** The header of a context's chunk takes the room of this many extents. */
const HEADER_EXTENTS = 3;

export interface ContextStatus {
  readonly id: number;
  readonly extents: readonly { readonly length: number; readonly flags: number }[];
}

/** With the base of each. A name that is no export has the allocation, and is left for GO to report. */
async function contextsOf(
  devices: DeviceDirectory,
  name: string,
  queries: readonly string[],
): Promise<Map<string, number | undefined>> {
  const contexts = new Map<string, number | undefined>([[ALLOCATION_CONTEXT, undefined]]);
  // Nearly every client asks for the allocation alone, which needs no look at the catalog.
  if (queries.length === 1 && queries[0] === ALLOCATION_CONTEXT) return contexts;
  for (const [base, id] of (await devices.bases?.(name)) ?? [])
    contexts.set(CHANGES_CONTEXT_PREFIX + base, id);
  return contexts;
}

/** A query that ends in a colon stands for all that start with it. */
export async function listContexts(
  devices: DeviceDirectory,
  name: string,
  queries: readonly string[],
): Promise<string[]> {
  const isWanted = (context: string): boolean =>
    queries.length === 0 ||
    queries.some((query) => (query.endsWith(":") ? context.startsWith(query) : context === query));
  return [...(await contextsOf(devices, name, queries)).keys()].filter(isWanted);
}

export async function selectContexts(
  devices: DeviceDirectory,
  name: string,
  queries: readonly string[],
): Promise<MetaContext[]> {
  const chosen = [...(await contextsOf(devices, name, queries))].filter(([context]) =>
    queries.includes(context),
  );
  if (chosen.length > CONTEXTS_MAX)
    throw new OptionRefusal(OptionReply.tooBig, `a connection has at most ${CONTEXTS_MAX} metadata contexts`);
  return chosen.map(([context, baseId], position) => ({ id: position + 1, name: context, baseId }));
}

export async function statusesOf(
  { device, contexts }: Session,
  { offset, length, flags }: Request,
): Promise<ContextStatus[]> {
  const roomEach =
    contexts.length === 1 ? EXTENTS_MAX : Math.floor(EXTENTS_MAX / contexts.length) - HEADER_EXTENTS;
  const countMax = flags & CommandFlag.requestOne ? 1 : roomEach;
  const statuses: ContextStatus[] = [];
  for (const { id, baseId } of contexts) {
    const runs = await (baseId === undefined
      ? device.allocation(offset, length, countMax)
      : device.differences!(baseId, offset, length, countMax));
    const extents = runs.slice(0, countMax).map((run) => ({
      length: run.length,
      flags:
        "zero" in run
          ? Number(run.zero) * (AllocationFlag.hole | AllocationFlag.zero)
          : Number(run.changed) * CHANGED_FLAG,
    }));
    statuses.push({ id, extents });
  }
  return statuses;
}
