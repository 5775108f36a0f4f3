import { ArchipelagoError } from "../common/contracts/errors.ts";
import { mount, unmount } from "./mounts.ts";
import { type Access, type Filesystem, FILESYSTEMS } from "./requests.ts";
import { runTool } from "./tools.ts";

const BLKID_FOUND_NOTHING = 2;
/** It has replayed the journal, or mended what is safe to mend. */
const E2FSCK_REPAIRED = [1, 2];

export async function format(device: string, type: Filesystem): Promise<void> {
  if (type === "xfs") await runTool("mkfs.xfs", ["-q", "-f", "-K", device]);
  else await runTool("mkfs.ext4", ["-q", "-F", "-m", "0", "-E", "nodiscard", device]);
}

export async function erase(device: string): Promise<void> {
  await runTool("blkdiscard", ["--force", device]);
}

/** blkid finds nothing on a device that it cannot read, too. So finding nothing is never a reason to format. */
async function typeOn(device: string, volumeId: string, wanted: Filesystem | undefined): Promise<Filesystem> {
  const found = (
    await runTool("blkid", ["-p", "-o", "value", "-s", "TYPE", device], [BLKID_FOUND_NOTHING])
  ).trim();
  const type = FILESYSTEMS.find((known) => known === found);
  if (type && type === (wanted ?? type)) return type;
  throw new ArchipelagoError(
    "busy",
    found === ""
      ? `${volumeId} shows no filesystem, and only an empty volume with a writer is formatted; see "vlmc info ${volumeId}", or use it with volumeMode: Block`
      : `${volumeId} holds ${found}, not ${wanted ?? "ext4 or xfs"}; ask for what it holds, or use it with volumeMode: Block`,
  );
}

/** Makes a mounted filesystem as large as its device. */
export async function grow(type: string, device: string, path: string): Promise<void> {
  await (type === "xfs" ? runTool("xfs_growfs", ["-d", path]) : runTool("resize2fs", [device]));
}

/** Mounts the filesystem that a device has. One that was restored into a larger volume grows to fill it. */
export async function mountFilesystem(
  device: string,
  path: string,
  volumeId: string,
  { readOnly, mount: { type: wanted, flags } }: Required<Access>,
): Promise<void> {
  const type = await typeOn(device, volumeId, wanted);
  if (type === "ext4") await runTool("e2fsck", ["-p", device], E2FSCK_REPAIRED);
  // A clone has its source's UUID.
  const allFlags = [...flags, ...(type === "xfs" ? ["nouuid"] : []), ...(readOnly ? ["ro"] : [])];
  await mount(type, device, path, allFlags);
  if (allFlags.includes("ro")) return;
  try {
    await grow(type, device, path);
  } catch (error) {
    await unmount(path);
    if (type !== "ext4") throw error;
    // A mounted ext4 grows only with CAP_SYS_RESOURCE, and only while it has no errors.
    // resize2fs has one exit code for all failures, and any other comes up again here.
    await runTool("e2fsck", ["-f", "-p", device], E2FSCK_REPAIRED);
    await runTool("resize2fs", [device]);
    await mount(type, device, path, allFlags);
  }
}
