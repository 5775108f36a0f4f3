import type { DirtyStatus } from "../../common/contracts/object-cache.ts";
import type { AttachmentStatus } from "../../common/contracts/volume-host.ts";
import type { IoCounters } from "../io/io-counters.ts";
import type { Attachment } from "./attachment.ts";

function roleOf({ session, isSuperseded, lease, context }: Attachment): AttachmentStatus["role"] {
  if (session) return session.grant ? "owner" : "reader";
  if (isSuperseded) return "superseded";
  const ownership = lease.volume?.ownership;
  return ownership?.lease?.holder === context.name && !ownership.handover ? "owner" : "standby";
}

function mirrorOf({ session }: Attachment): AttachmentStatus["mirror"] {
  if (!session?.plan.wantsMirror) return "off";
  if (!session.plan.mirror) return "missing";
  return session.catchingUp ? "filling" : "ok";
}

export function statusOf(
  attachment: Attachment,
  counters: IoCounters,
  dirty: DirtyStatus | undefined,
): AttachmentStatus {
  const { id, context, clientCount, session, obstacle } = attachment;
  const refused = dirty?.error && `the store refuses its writes, which stay in the cache: ${dirty.error}`;
  return {
    id,
    vlmcd: context.name,
    role: roleOf(attachment),
    clients: clientCount,
    reads: counters.read.count,
    readBytes: counters.read.bytes,
    writes: counters.changeCount,
    writtenBytes: counters.write.bytes,
    flushes: counters.flush.count,
    cacheMode: session?.plan.mode ?? "off",
    cacheNode: session?.plan.primary?.node ?? "",
    mirrorNode: session?.plan.mirror?.node ?? "",
    mirror: mirrorOf(attachment),
    dirtyBytes: dirty?.dirtyBytes ?? 0,
    dirtyAgeMs: Math.round(dirty?.dirtyAgeMs ?? 0),
    problem: refused ?? (obstacle?.code === "busy" ? "" : obstacle?.message) ?? "",
  };
}
