import { hasCode, toArchipelagoError } from "../../common/contracts/errors.ts";
import type { Finding, PoolLocation } from "../blocker.ts";
import { CephPool } from "./ceph-pool.ts";
import { type CephAccess, Connection } from "./connection.ts";
import { isStore } from "./layout.ts";

const PATIENCE_SECONDS = 10;
const REPLICATED = 1;
/** Never made. Asking to change it shows whether one may. */
const PROBE = "arch.probe";

interface PoolDetail {
  readonly pool_name: string;
  readonly type: number;
  readonly size: number;
  readonly flags_names: string;
}

async function examineSettings(connection: Connection): Promise<Finding[]> {
  const { pool } = connection.location;
  const details = await connection.ask<PoolDetail[]>("osd pool ls", { detail: "detail" });
  const { type, size, flags_names: flags = "" } = details.find(({ pool_name }) => pool_name === pool) ?? {};
  if (type !== REPLICATED) {
    const message = `the pool ${pool} is erasure-coded, and so cannot keep lists of keys; use a replicated pool`;
    return [{ level: "unsafe", message }];
  }
  const copies =
    size === 1 ? "1 copy of each object, so a failed disk loses data" : `${size} copies of each object`;
  const findings: Finding[] = [{ level: "ok", message: `the pool ${pool} keeps ${copies}` }];
  if (flags.split(",").includes("full")) {
    const message = `the pool ${pool} is full, so writes fail; make room with "vlmc rm" and "vlmc gc", or give it more space`;
    findings.push({ level: "slow", message });
  }
  return findings;
}

async function examineAccess(pool: CephPool): Promise<Finding> {
  const state = (await isStore(pool)) ? "is a store" : "has no store yet";
  await pool.write(PROBE, { onlyIf: "present", remove: true });
  return { level: "ok", message: `${pool.name} ${state}, and this Ceph user may read and write it` };
}

/** Changes nothing. OSDs that are away are only a wait, so a blocker starts without them. */
export async function examinePool(location: PoolLocation, access: CephAccess): Promise<Finding[]> {
  const findings: Finding[] = [];
  let pool: CephPool | undefined;
  try {
    const connection = await Connection.open(location, access, PATIENCE_SECONDS);
    pool = new CephPool(connection);
    findings.push(...(await examineSettings(connection)));
    if (findings.every(({ level }) => level !== "unsafe")) findings.push(await examineAccess(pool));
  } catch (error) {
    const { message } = toArchipelagoError(error);
    findings.push({ level: hasCode(error, "unavailable") ? "slow" : "unsafe", message });
  } finally {
    await pool?.close();
  }
  return findings;
}
