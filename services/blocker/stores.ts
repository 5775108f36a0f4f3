import { ArchipelagoError } from "../common/contracts/errors.ts";
import type { Logger } from "../common/platform/log.ts";
import type { Blocker, Finding } from "./blocker.ts";
import { locationOf, type StoreSettings } from "./settings.ts";

interface StoreKind {
  /** Leaves nothing behind, and makes no store. */
  examine(): Promise<Finding[]>;
  open(): Promise<Blocker>;
}

/** Imports its code, so that no store needs another's libraries. */
async function kindOf(settings: StoreSettings): Promise<StoreKind> {
  const location = locationOf(settings);
  switch (location.kind) {
    case "file":
    case "ocfs2": {
      const { examineDirectory, openDirectory } = await import("./directory.ts");
      return { examine: () => examineDirectory(location), open: () => openDirectory(location) };
    }

    case "rados": {
      const { examinePool } = await import("./rados/examine.ts");
      const { RadosBlocker } = await import("./rados/rados-blocker.ts");
      const access = {
        configuration: settings.cephConf,
        user: settings.cephUser ?? "admin",
        keyring: settings.cephKeyring,
      };
      return {
        examine: () => examinePool(location, access),
        open: () => RadosBlocker.open(location, access),
      };
    }
  }
}

export async function examineStore(settings: StoreSettings): Promise<Finding[]> {
  return (await kindOf(settings)).examine();
}

/** Refuses a store that is unsafe, and warns of any lesser flaw. */
export async function openStore(settings: StoreSettings, log: Logger): Promise<Blocker> {
  const kind = await kindOf(settings);
  const findings = await kind.examine();
  const unsafe = findings.filter(({ level }) => level === "unsafe").map(({ message }) => message);
  if (unsafe.length > 0) throw new ArchipelagoError("invalid", unsafe.join(". "));
  for (const { level, message } of findings) if (level !== "ok") log.warn(message);
  return kind.open();
}
