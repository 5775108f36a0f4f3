import type { Blocker, Finding, StoreLocation } from "../blocker/blocker.ts";
import { ArchipelagoError } from "../common/errors.ts";
import type { Logger } from "../common/log.ts";
import { locationOf, type StoreSettings } from "./store-settings.ts";

interface StoreKind {
  /** Leaves nothing behind, and makes no store. */
  examine(): Promise<Finding[]>;
  open(): Promise<Blocker>;
}

/** Imports its code, so that no store needs another's libraries. */
async function kindOf(location: StoreLocation): Promise<StoreKind> {
  switch (location.kind) {
    case "file":
    case "ocfs2": {
      const { examineDirectory, openDirectory } = await import("../blocker/directory.ts");
      return { examine: () => examineDirectory(location), open: () => openDirectory(location) };
    }

    // Ceph.

    case "rados":
      throw new ArchipelagoError("unsupported", "no RADOS blocker yet");
  }
}

export async function examineStore(settings: StoreSettings): Promise<Finding[]> {
  return (await kindOf(locationOf(settings))).examine();
}

/** Refuses a store that is unsafe, and warns of any lesser flaw. */
export async function openStore(settings: StoreSettings, log: Logger): Promise<Blocker> {
  const kind = await kindOf(locationOf(settings));
  const findings = await kind.examine();
  const unsafe = findings.filter(({ level }) => level === "unsafe").map(({ message }) => message);
  if (unsafe.length > 0) throw new ArchipelagoError("invalid", unsafe.join(". "));
  for (const { level, message } of findings) if (level !== "ok") log.warn(message);
  return kind.open();
}
